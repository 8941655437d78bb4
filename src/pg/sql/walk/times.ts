/* Where the server reads a value as a time. There `today`, `now` and the app's clock change from run to run. */
import type { Routine } from '../../catalog/catalog.js';
import { isMovingTime } from '../model/operands.js';
import { bare, other, partsOf, type Term } from '../model/terms.js';
import { dependsOnTime } from './built-ins.js';
import type { Env } from './env.js';

/** The types, and the functions of the same names that make their values. */
export const TIME_TYPE = /^(?:date|time|timetz|timestamp|timestamptz|(?:date|ts|tstz)range)$/;
/** The server prefers a time for a bare string that one of these functions is given. */
const OF_TIMES = /^(?:age|timezone|overlaps|date_bin|date_add|date_subtract)$/;
/** Comparisons by order, and of ranges. */
const ORDERING = /^(?:[<>]=?|(?:NOT )?BETWEEN.*|@>|<@|&&|<<|>>|&<|&>)$/;
/** The other operators that take two times, ranges or arrays of one type. */
const TAKES_TIMES = /^(?:=|<>|[-+*]|-\|-|\|\|)$/;

export function isTime(term: Term | undefined): boolean {
  const found = term && bare(term);
  if (found?.kind === 'column') return found.column.isTime === true;
  return found?.kind === 'other' && found.isTime === true;
}

/** Types are not inferred, so only a column or a constant can be known to be no time. */
function mayBeTime(term: Term): boolean {
  const found = bare(term);
  if (found.kind === 'constant') return found.operand.equality === 'date';
  return found.kind !== 'column' || isTime(found) || found.column.equality === undefined;
}

/** Whether it is a constant or a list of some, which takes the type of what it stands beside. */
function isWrittenOut(term: Term): boolean {
  return (
    term.kind === 'constant' ||
    (term.kind === 'other' && term.form !== undefined && term.parts.some(isWrittenOut))
  );
}

/** Whether the term, or one of its bounds or members, is computed without any column. */
function hasValue(term: Term): boolean {
  if (term.kind === 'other' && term.form !== undefined) return term.parts.some(hasValue);
  const found = new Set([term]);
  for (const next of found) for (const part of partsOf(next)) found.add(part);
  return ![...found].some(({ kind }) => kind === 'column');
}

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

/** The server may give these terms one type, so a string among them is read as a time if another is one. */
export function readAlike(terms: readonly Term[], env: Env): void {
  if (terms.some(mayBeTime)) readAsTimes(terms.filter(isWrittenOut), env);
}

/** Records what an operator makes of the values on its two sides. */
export function readOperands(operator: string, left: Term, right: Term, env: Env): void {
  const isOrdered = ORDERING.test(operator);
  for (const [beside, value] of [[left, right] as const, [right, left] as const]) {
    const takesType = (isOrdered || TAKES_TIMES.test(operator)) && isWrittenOut(value);
    if (isTime(beside) || (takesType && mayBeTime(beside))) readAsTimes([value], env);
    const isWithTime = isTime(beside) && hasValue(value);
    if (isOrdered) compareByOrder(value, isWithTime, env);
    else if (isWithTime && /^(?:=|<>)$/.test(operator) && env.variables === undefined)
      env.findings.values.compareWithTime(value);
  }
}

/** @param name - That of a built-in function, or `''`. */
export function readArguments(
  name: string,
  routines: readonly Routine[],
  args: readonly Term[],
  env: Env,
): void {
  // The types of a user's function's arguments are not known, so any may be a time.
  const isUsers = routines.some(
    ({ isBuiltIn, extension }) => !isBuiltIn && extension === undefined,
  );
  if (isUsers || TIME_TYPE.test(name) || OF_TIMES.test(name) || args.some(isTime))
    readAsTimes(args, env);
  else readAlike(args, env);
  if (name === 'overlaps' || name === 'generate_series') compareByOrder(other(args), false, env);
}

/** @param isWithTime - The other side is a time, and this one has a part that no column gives. */
function compareByOrder(
  side: Term,
  isWithTime: boolean,
  { findings: { values }, variables }: Env,
): void {
  if (variables !== undefined) {
    // A definition's literals never change, and its variables may hold any value of the statement's.
    values.areAllOrdered ||= isWithTime || !['constant', 'column'].includes(bare(side).kind);
    return;
  }
  values.compareByOrder(side);
  if (isWithTime) values.compareWithTime(side);
}
