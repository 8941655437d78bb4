import type { Dependencies } from '../dependencies/dependencies.js';
import type { Engine } from '../engine.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';

/** A result that nothing in itself keeps from being stored. */
export interface Applicant {
  /** Undefined if none could be made of it. Then only the writes are asked. */
  readonly entry: Entry | undefined;
  /** What its load read, if that was followed. */
  readonly read: Dependencies | undefined;
  /** Whether one of its names was written during its load. */
  readonly isOutdated: boolean;
}

/** The one rule by which the result of a method or a statement enters a table. Undefined if it may. */
export function refusalToAdmit(
  { log, clock }: Engine,
  table: EntryTable,
  { entry, read, isOutdated }: Applicant,
): Reason | undefined {
  if (read !== undefined && log.isBeingWritten(read.names, read.masks))
    return REASONS.writeInProgress;
  if (isOutdated) return REASONS.writtenDuringLoad;
  if (entry === undefined) return undefined;
  if (table.admits(entry)) return table.hasRoomFor(entry) ? undefined : REASONS.tooLarge;
  const hasExpired = !clock.isFresh(entry.details.dependencies?.expiresAt ?? Infinity);
  return hasExpired ? REASONS.expired : REASONS.notAdmitted;
}
