import { VERIFIER, type WriteLog } from '../dependencies/write-log.js';
import type { CacheMismatchError } from '../errors.js';
import type { Ports } from '../ports.js';
import type { Usage } from '../report/usage.js';
import type { Counters } from '../storage/stats.js';
import { track } from '../support/async.js';
import { runOutside } from '../support/context.js';
import type { Reporter } from '../support/reporter.js';
import type { Transactions } from '../transactions/transactions.js';

const MAX_INQUIRIES = 1000;
/** How long after a difference the write that explains it may still arrive: from here, or from another process. */
const GRACE_MS = 100;
const GRACE_OF_PEERS_MS = 1000;
/** How long an inquiry waits for the transactions that were open. */
const PATIENCE_MS = 2000;

/** Taken before a test can fake it, since `sync()` waits for inquiries. */
const startTimer = setTimeout;
const pause = (ms: number): Promise<void> => new Promise((resolve) => startTimer(resolve, ms));

/** The differences between a cached value and a fresh one for which a write may still arrive. */
export class Inquiries {
  private readonly pending = new Set<Promise<unknown>>();

  constructor(
    private readonly log: WriteLog,
    private readonly ports: Ports,
    private readonly transactions: Transactions,
    private readonly reporter: Reporter,
  ) {}

  get hasRoom(): boolean {
    return this.pending.size < MAX_INQUIRIES;
  }

  /** Resolves when each difference found so far is explained or reported. */
  async settled(): Promise<void> {
    await Promise.all(this.pending);
  }

  /**
   * Counts and reports a mismatch, unless a write of one of its names explains it.
   * @param since - The write log's position before the fresh value was read. The caller has held the log since.
   */
  open(
    names: readonly string[],
    since: number,
    mismatch: CacheMismatchError,
    counters: Counters,
    usage: Usage,
  ): void {
    const inquire = async (): Promise<void> => {
      if (await this.mayBeExplained(names, since)) return;
      counters.mismatches++;
      usage.noteMismatch(mismatch.path);
      this.reporter.error(mismatch);
    };
    this.log.hold();
    track(
      this.pending,
      runOutside(() => inquire().finally(() => this.log.release())),
    );
  }

  /** Gives every write that may explain a difference the time to arrive. If one cannot, there is no alarm. */
  private async mayBeExplained(names: readonly string[], since: number): Promise<boolean> {
    const { log, ports } = this;
    const isExplained = (): boolean =>
      log.isWrittenSince(names, since, VERIFIER) || log.isBeingWritten(names);
    const grace = ports.hasPeers ? GRACE_OF_PEERS_MS : GRACE_MS;
    let scopes = [...this.transactions.openScopes];
    for (let waited = 0; !isExplained(); waited += GRACE_MS) {
      scopes = scopes.filter(({ open }) => open);
      if (waited >= PATIENCE_MS && scopes.some(({ transaction }) => transaction.hasWritten))
        return true;
      if (waited >= (scopes.length > 0 ? PATIENCE_MS : grace)) break;
      await pause(GRACE_MS);
    }
    if (!isExplained()) await ports.sync();
    return isExplained();
  }
}
