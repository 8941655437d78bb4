import { defer, type Deferred, waitBriefly } from '../../adapter-api.js';

const PATIENCE_MS = 1000;
/** A backend needs a moment to end, and holds its place until then. */
const LEAVING_MS = 50;

/** What is known of the free places for one login. */
export interface Room {
  /** There is room beside our own connection until the gate has let this many of the app's start. */
  until: number;
}

interface Visit {
  readonly room: Room;
  readonly giveWay: () => void;
}

/**
 * A connection of ours that stays open. It resolves once there is room for the app's, by closing if need be.
 * @param needed - How many of those are logging in, or waiting to.
 */
type Resident = (needed: () => number) => Promise<void> | undefined;

/**
 * A role, a database and a server each allow only so many connections, and the app's pool may need them all.
 * So where the last place may be at stake, the app's connections and ours take turns to log in.
 */
class ConnectionGate {
  readonly residents = new Set<Resident>();
  private started = 0;
  private admitted = 0;
  private readonly opening = new Set<Promise<void>>();
  private readonly visits = new Set<Visit>();
  private change: Deferred<void> | undefined;

  /**
   * Lets a connection of the app's log in, at once unless one of ours is in its way.
   * @param logIn - Resolves when the server has accepted or refused it.
   * @param timeout - When the app would give up.
   */
  admit(logIn: () => Promise<void>, timeout: number): void {
    const start = (): void => {
      this.started++;
      this.admitted--;
      const opening = logIn().then(() => void this.opening.delete(opening));
      this.opening.add(opening);
    };
    this.admitted++;
    const leaving = this.askResidents();
    if (leaving.length + this.inTheWay().length === 0) start();
    else void this.makeWay(Math.min(PATIENCE_MS, timeout / 2), leaving, start);
  }

  /** Runs `work`, which opens a connection of ours, and ends when that has closed. */
  async visit<T>(room: Room, giveWay: () => void, work: () => Promise<T>): Promise<T> {
    const visit = { room, giveWay };
    this.visits.add(visit);
    try {
      if (this.isTight(visit)) await waitBriefly(Promise.all(this.opening), PATIENCE_MS);
      return await work();
    } finally {
      this.visits.delete(visit);
      this.wake();
    }
  }

  /** Call it before the server is asked for its free places, and give their number to the result. */
  measure(room: Room): (free: number) => void {
    const counted = this.started - this.opening.size;
    return (free) => {
      room.until = counted + free;
      this.wake();
    };
  }

  private async makeWay(
    patience: number,
    leaving: Promise<void>[],

    start: () => void,
  ): Promise<void> {
    const giveUpAt = performance.now() + patience;
    const left = (): number => giveUpAt - performance.now();
    if (leaving.length > 0) await waitBriefly(Promise.all(leaving), patience);
    while (this.inTheWay().length > 0 && left() > 0) {
      await waitBriefly((this.change ??= defer()).promise, left());
      // A visit may have ended by staying.
      await waitBriefly(Promise.all(this.askResidents()), Math.max(0, left()));
    }
    const late = this.inTheWay();
    for (const { giveWay } of late) giveWay();
    if (late.length > 0) await waitBriefly(defer().promise, LEAVING_MS);
    start();
  }

  private askResidents(): Promise<void>[] {
    const needed = (): number => this.admitted + this.opening.size;
    return [...this.residents].flatMap((makeRoom) => makeRoom(needed) ?? []);
  }

  private inTheWay(): Visit[] {
    return [...this.visits].filter((visit) => this.isTight(visit));
  }

  private isTight({ room }: Visit): boolean {
    return this.started + this.visits.size > room.until;
  }

  private wake(): void {
    this.change?.resolve();
    this.change = undefined;
  }
}

/** One for the process, as all registries' connections take the same places. */
export const connectionGate = new ConnectionGate();
