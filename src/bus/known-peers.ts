import type { Engine } from '../core/engine.js';
import { LruMap } from '../core/storage/lru-map.js';
import { busTime, MAX_PEERS } from './timing.js';

/** An instance counts as a peer for this long after it was last heard. */
const PEER_MS = 60_000;

/** What a registry knows of the other instances, on all of its buses. */
export class KnownPeers {
  private readonly heardAt = new LruMap<string, number>(MAX_PEERS);
  private readonly lastNotes = new LruMap<string, number>(MAX_PEERS);
  private readonly messages = new LruMap<string, true>(MAX_PEERS);
  /** Values that were given to `set` have outlived a gap. */
  private hasKeptSets = false;

  constructor(private readonly engine: Engine) {}

  get count(): number {
    const since = busTime() - PEER_MS;
    return [...this.heardAt.values()].filter((at) => at > since).length;
  }

  noteHeard(peer: string): void {
    this.heardAt.set(peer, busTime());
    if (this.hasKeptSets) this.forgetLoads();
  }

  /** A note that was sent twice is delivered once. */
  isNewNote(from: string, n: number): boolean {
    if (n <= (this.lastNotes.get(from) ?? 0)) return false;
    this.lastNotes.set(from, n);
    return true;
  }

  /** A message that comes on several buses is applied once. */
  isNewMessage(from: string, id: unknown): boolean {
    if (typeof id !== 'number') return true;
    const key = `${from} ${id}`;
    return !this.messages.has(key) && Boolean(this.messages.set(key, true));
  }

  emptyCaches(): void {
    this.engine.transactions.receive([{ kind: 'all', cause: 'resync' }]);
  }

  /**
   * After a gap that is no fault, such as an idle time. Nothing can load a value that was given to `set`, so
   * those stay until another instance is known to exist, which may have deleted them.
   */
  forgetLoads(scopes?: Iterable<string>): void {
    const { transactions, types } = this.engine;
    const isLone = this.heardAt.size === 0;
    transactions.forgetAllLoads(!isLone, scopes);
    this.hasKeptSets = isLone && [...types.all()].some(({ table }) => table.slots.size > 0);
  }
}
