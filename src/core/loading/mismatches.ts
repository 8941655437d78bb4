import { VERIFIER, type WriteLog } from '../dependencies/write-log.js';
import type { CacheMismatchError } from '../errors.js';
import type { Ports } from '../ports.js';
import type { Usage } from '../report/usage.js';
import type { EntryTable } from '../storage/entry-table.js';
import { DISPROVED, type Entry, SHARED } from '../storage/entry.js';
import { track } from '../support/async.js';
import { runOutside } from '../support/context.js';
import type { Reporter } from '../support/reporter.js';
import type { Transactions } from '../transactions/transactions.js';
import type { SharedCache } from '../writes/shared-cache.js';

const MAX_INQUIRIES = 1000;
/** How long after a difference the write that explains it may still arrive: from here, or from another process. */
const GRACE_MS = 100;
const GRACE_OF_PEERS_MS = 1000;
/** How long an inquiry waits for the transactions that were open. */
const PATIENCE_MS = 2000;

/** Taken before a test can fake it, since `sync()` waits for inquiries. */
const startTimer = setTimeout;
const pause = (ms: number): Promise<void> => new Promise((resolve) => startTimer(resolve, ms));

/** An entry that differs from what its source has just given. */
export interface Difference {
  readonly table: EntryTable;
  readonly entry: Entry;
  /** Counts the mismatch. */
  readonly usage: Usage;
  readonly isShadow: boolean;
  /** What `onError` gets. Undefined if the difference is expected. */
  readonly error: CacheMismatchError | undefined;
  /** A write of any of these explains it. */
  readonly names: readonly string[];
  /** The write log's position before the fresh value was read. The caller has held the log since. */
  readonly since: number;
}

/** Reports the differences between cached values and fresh ones. Each waits in an inquiry for a write that explains it. */
export class Mismatches {
  private readonly pending = new Set<Promise<unknown>>();

  constructor(
    private readonly log: WriteLog,
    private readonly ports: Ports,
    private readonly transactions: Transactions,
    private readonly reporter: Reporter,
    private readonly shared: SharedCache,
  ) {}

  get hasRoom(): boolean {
    return this.pending.size < MAX_INQUIRIES;
  }

  /** Resolves when each difference found so far is explained or reported. */
  async settled(): Promise<void> {
    await Promise.all(this.pending);
  }

  /** Removes the entry, and reports a mismatch unless a write explains it. */
  disprove({ table, entry, usage, isShadow, error, names, since }: Difference): void {
    if (entry.is(SHARED)) {
      table.remove(entry, 'conflict');
      if (isShadow) entry.flags |= DISPROVED;
    }
    if (error === undefined || !this.hasRoom) return;
    const inquire = async (): Promise<void> => {
      if (await this.mayBeExplained(entry, names, since)) return;
      usage.noteMismatch(error.path);
      this.reporter.error(error);
    };
    this.log.hold(since);
    void track(
      this.pending,
      runOutside(() => inquire().finally(() => this.log.release(since))),
    );
  }

  /** Gives every write that may explain a difference the time to arrive. If one cannot, there is no alarm. */
  private async mayBeExplained(
    entry: Entry,
    names: readonly string[],
    since: number,
  ): Promise<boolean> {
    const { log, ports } = this;
    const isExplained = (): boolean =>
      log.isWrittenSince(names, since, VERIFIER) ||
      log.isBeingWritten(names) ||
      this.shared.tableWrites.mayHaveReordered(entry);
    const grace = ports.hasPeers ? GRACE_OF_PEERS_MS : GRACE_MS;
    let scopes = [...this.transactions.openScopes];
    for (let waited = 0; !isExplained(); waited += GRACE_MS) {
      scopes = scopes.filter(({ open }) => open);
      if (waited >= PATIENCE_MS && scopes.some(({ transaction }) => transaction.hasWritten))
        return true;
      if (waited >= (scopes.length > 0 ? PATIENCE_MS : grace)) break;
      await pause(GRACE_MS);
    }
    if (!isExplained()) await ports.catchUp();
    return isExplained();
  }
}
