import { randomUUID } from 'node:crypto';
import type { Coverage } from './coverage.js';
import type { Channel, FeedNote, Heartbeat } from './notes.js';
import type { FlushCause } from './replication-session.js';

/** After this long without a heartbeat, the slot may be free. */
const SILENCE_MS = 1000;
/** How many heartbeats and requests to remember. Older ones are too old to extend a lease. */
const REMEMBERED = 256;

export interface FollowerParent {
  /** Everything cached must be invalidated. The new coverage follows in `covers`. */
  learned(coverage: undefined, cause: FlushCause): void;
  covers(coverage: Coverage): void;
  /** Every commit from before this `performance.now()` has been applied. */
  confirmed(since: number): void;
  vacated(): void;
}

/** By note number, a time on this instance's clock at which the note was not yet on the bus. */
class Moments extends Map<number, number> {
  /** Keeps the first time of a duplicate note, which was on the bus before the second. */
  note(number: number, moment: number): void {
    if (!this.has(number)) this.set(number, moment);
    if (this.size > REMEMBERED) this.delete(this.keys().next().value as number);
  }
}

/**
 * Derives confirmations from the leader's heartbeats, without comparing clocks. A heartbeat names
 * an earlier heartbeat or request that was on the bus before its round began, and this instance
 * knows a local time at which that note was not on the bus yet.
 */
export class Follower {
  private readonly id = randomUUID();
  private readonly requests = new Moments();
  private heartbeats = new Moments();
  private lastAsked = 0;
  private last: Heartbeat | undefined;
  private heardAt = -Infinity;
  private hasCoverage = false;

  constructor(
    private readonly channel: Channel,
    private readonly parent: FollowerParent,
  ) {}

  get hearsHolder(): boolean {
    return performance.now() - this.heardAt < SILENCE_MS;
  }

  ask(): void {
    const number = ++this.lastAsked;
    this.requests.note(number, performance.now());
    const needsCoverage = !this.hasCoverage;
    this.channel.say({ kind: 'question', follower: this.id, number, needsCoverage });
  }

  /** Forgets the leader, so that the next heartbeat is treated as following a gap. */
  reset(): void {
    this.last = undefined;
    this.heardAt = -Infinity;
    this.hasCoverage = false;
  }

  hear(note: FeedNote, sentAfter: number): void {
    if (note.kind === 'beat') return this.hearHeartbeat(note, sentAfter);
    if (note.kind !== 'farewell' || note.holder !== this.last?.holder) return;
    this.reset();
    this.parent.vacated();
  }

  private hearHeartbeat(heartbeat: Heartbeat, sentAfter: number): void {
    const isNewLeader = heartbeat.holder !== this.last?.holder;
    const isNews = isNewLeader || heartbeat.schema !== this.last?.schema;
    this.last = heartbeat;
    this.heardAt = performance.now();
    if (isNewLeader) this.heartbeats = new Moments();
    this.heartbeats.note(heartbeat.number, sentAfter);
    if (isNews) {
      this.hasCoverage = false;
      this.parent.learned(undefined, isNewLeader ? 'resync' : 'dependency');
    }
    if (heartbeat.coverage && !this.hasCoverage) {
      this.hasCoverage = true;
      this.parent.covers(heartbeat.coverage);
    }
    const since = Math.max(
      this.heartbeats.get(heartbeat.after) ?? -Infinity,
      this.requests.get(heartbeat.answers[this.id] ?? 0) ?? -Infinity,
    );
    if (this.hasCoverage && since > -Infinity) this.parent.confirmed(since);
    else this.ask();
  }
}
