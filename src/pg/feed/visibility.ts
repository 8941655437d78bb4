import { DATABASE, type DatabaseHost, type OpenWrite } from '../../adapter-api.js';
import { Alarm } from './alarm.js';
import type { CommitBatch } from './commits.js';

const LONGEST_PAUSE_MS = 50;

/** Whether a snapshot sees a transaction that has committed. */
export type Sees = (xid: number) => boolean;

/**
 * `pg_visible_in_snapshot` for the text of a `pg_snapshot`. The log gives ids without their epoch,
 * so they are compared on the 32-bit circle, as the server compares them.
 */
export function parseSnapshot(text: string): Sees {
  const [, xmax = '', running = ''] = text.split(':');
  const toXid = (id: string): number => Number(BigInt.asUintN(32, BigInt(id)));
  const next = toXid(xmax);
  const inProgress = new Set(running === '' ? [] : running.split(',').map(toXid));
  return (xid) => ((xid - next) | 0) < 0 && !inProgress.has(xid);
}

interface Hidden {
  readonly write: OpenWrite;
  xids: readonly number[];
}

/**
 * The log reports a commit before new snapshots see it: briefly, or for as long as a synchronous
 * standby is down. A load in between reads the old row, so the write stays open until it is
 * visible.
 */
export class Visibility {
  private readonly hidden = new Set<Hidden>();
  private readonly alarm = new Alarm();
  private sees: Sees = () => false;
  private isWatching = false;

  constructor(
    private readonly host: DatabaseHost,
    private readonly takeSnapshot: () => Promise<string>,
    private readonly fail: (error: unknown) => void,
  ) {}

  add({ xids, names }: CommitBatch): void {
    if (xids.every(this.sees)) return this.host.write(names, { source: 'the feed', remote: true });
    const hidden = { write: this.host.beginWrite({ source: 'the feed', remote: true }), xids };
    this.hidden.add(hidden);
    hidden.write.touch(names);
    this.review(hidden);
    if (this.isWatching) this.alarm.wake();
    else this.watch().catch(this.fail);
  }

  /** Snapshots must come in the order in which they were taken. */
  see(snapshot: string): void {
    this.sees = parseSnapshot(snapshot);
    for (const hidden of this.hidden) this.review(hidden);
  }

  /** After a schema change, makes the open writes touch everything: their names may be outdated. */
  widen(): void {
    for (const { write } of this.hidden) write.touch([DATABASE]);
  }

  close(): void {
    for (const { write } of this.hidden) write.end(true);
    this.hidden.clear();
    this.alarm.wake();
  }

  private review(hidden: Hidden): void {
    const left = hidden.xids.filter((xid) => !this.sees(xid));
    if (left.length === 0) {
      this.hidden.delete(hidden);
      hidden.write.end(true);
    } else if (left.length < hidden.xids.length) {
      // Tell other instances now, so that a visible commit does not wait for a hidden one.
      hidden.write.tellOthers();
      hidden.xids = left;
    }
  }

  private async watch(): Promise<void> {
    this.isWatching = true;
    for (let pause = 1; this.hidden.size > 0;) {
      const asked = [...this.hidden];
      this.see(await this.takeSnapshot());
      const isStuck = asked.some((hidden) => this.hidden.has(hidden));
      const hasNews = [...this.hidden].some((hidden) => !asked.includes(hidden));
      if (isStuck && !hasNews) await this.alarm.wait(pause);
      pause = isStuck ? Math.min(LONGEST_PAUSE_MS, 2 * pause) : 1;
    }
    this.isWatching = false;
  }
}
