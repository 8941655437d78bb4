import type { Dependencies } from '../dependencies/dependencies.js';
import { ANY_FAILURE, EVERYTHING, transactionName } from '../dependencies/names.js';
import { TrackedRun } from '../dependencies/tracked-run.js';
import { VERIFIER } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import { CacheConfigError, CacheTimeoutError } from '../errors.js';
import { uncached } from '../loading/uncached.js';
import { attempt, backgroundTimer, deadline } from '../support/async.js';

/** A run holds one of a few places, and the write log. */
const LONGEST_RUN_MS = 30_000;

export interface RunOutcome {
  readonly value: unknown;
  readonly read: Dependencies;
  /** It may stand on what a transaction has yet to commit, or has rolled back. */
  readonly mayBeUncommitted: boolean;
  /** Whether what it read has been written since it began. */
  isOutdated(): boolean;
}

/**
 * Runs a live result's work, and gives what `use` makes of that while the write log is still held.
 * @param where - How an error names it.
 */
export async function runLive(
  engine: Engine,
  work: () => unknown,
  where: string,
  use: (outcome: RunOutcome) => void,
  isUncached = false,
): Promise<void> {
  const { log, tracker, ports, subscribers } = engine;
  const position = log.hold();
  const run = new TrackedRun(tracker.open, 'background');
  const late = (): Error =>
    new CacheTimeoutError(
      `${where}: a run took over ${LONGEST_RUN_MS / 1000} s. If it returns an Observable, that must complete.`,
    );
  subscribers.runs++;
  try {
    const result = attempt(() => run.run(isUncached ? (): unknown => uncached(work) : work));
    const value = await deadline(result, LONGEST_RUN_MS, late, backgroundTimer);
    ports.inspect(run);
    run.close();
    if (run.hasWritten)
      throw new CacheConfigError(
        `${where}: a live result writes, and so would make itself run again. ` +
          'Move the write to its caller. To fill a cache, use `getOrLoad` or @Cached.',
      );
    const read = run.total();
    const since = Math.min(position, read.since);
    const isWritten = (names: readonly string[]): boolean =>
      log.isWrittenSince(names, since, VERIFIER, read.masks);
    const isOutdated = (): boolean => isWritten([EVERYTHING, ...read.names]);
    // The cache does not see what a cache transaction writes to its source, so any entry that it has loaded may hold that.
    const loaders = read.names.filter((name) => name.startsWith(ANY_FAILURE));
    const isLoadedInDoubt =
      loaders.length > 0 && (isAnyOpen(engine, loaders) || isWritten(loaders));
    if (isLoadedInDoubt && !isUncached) return await runLive(engine, work, where, use, true);
    const isReadInDoubt =
      run.mayHaveReadUncommitted && (isOutdated() || log.isBeingWritten(read.names, read.masks));
    use({ value, read, isOutdated, mayBeUncommitted: isLoadedInDoubt || isReadInDoubt });
  } finally {
    run.close();
    log.release(position);
  }
}

function isAnyOpen({ transactions }: Engine, names: readonly string[]): boolean {
  return [...transactions.openScopes].some(
    ({ transaction }) =>
      names.includes(transactionName(transaction.id)) || names.includes(ANY_FAILURE),
  );
}
