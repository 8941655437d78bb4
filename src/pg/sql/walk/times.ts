/* Where the server reads a value as a time. There `today`, `now` and the app's clock change from run to run. */
import { isMovingTime } from '../model/operands.js';
import { partsOf, type Term } from '../model/terms.js';
import { dependsOnTime } from './built-ins.js';
import type { Env } from './env.js';

/** The types, and the functions of the same names that make their values. */
export const TIME_TYPE = /^(?:date|time|timetz|timestamp|timestamptz|(?:date|ts|tstz)range)$/;

/** Records that the server may read the constants and parameters in these terms as times. */
export function readAsTimes(terms: readonly Term[], { findings }: Env): void {
  const found = new Set(terms);
  for (const term of found) {
    // A term that is already a time has had its own strings checked.
    const isRead = term.kind === 'other' && term.isTime && term.form === undefined;
    if (!isRead) for (const part of partsOf(term)) found.add(part);
    const source = term.kind === 'constant' ? term.operand.source : null;
    if (isMovingTime(source)) dependsOnTime(findings);
    else if (source !== null && typeof source === 'object') findings.times.add(source.number);
  }
}

/** @param isWithTime - The other side is a time, and this one has a part that no column gives. */
export function compareByOrder(
  side: Term,
  isWithTime: boolean,
  { findings, variables }: Env,
): void {
  // A definition's literals never change, and its variables may hold any value of the statement's.
  if (variables === undefined) findings.values.compareByOrder(side, isWithTime);
  else findings.values.areAllOrdered ||= isWithTime;
}
