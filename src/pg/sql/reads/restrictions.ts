/*
 * Finds, for each table use, the values that a row must have to affect the result. Each restriction
 * gives an equivalent query over fewer rows, so restrictions can build on each other.
 */
import { valuesOf } from '../model/operands.js';
import { type ColumnTerm, type Equation, isPinned, type TableUse } from '../model/terms.js';
import type { Parameters } from '../statement.js';
import type { UsePlan } from './plan.js';
import type { ResultValues } from './result.js';

export interface RestrictedUse extends UsePlan {
  /** By column, the values that a row must have one of. */
  readonly restrictions: Map<string, ReadonlySet<string>>;
  /** The `joined` keys of all its rows that reach the result, if the result includes them. */
  readonly keys: ReadonlySet<string> | undefined;
  /** No other row can affect the result until one of the rows in `keys` is written. */
  isSettled: boolean;
}

export function restrict(
  plans: readonly UsePlan[],
  parameters: Parameters,
  result: ResultValues,
): RestrictedUse[] {
  const known = new Map<TableUse, RestrictedUse>();
  for (const plan of plans) {
    const { use, columns, deciding, shifts } = plan;
    const shown = result.shown(use, use.relation.table.key);
    const keys = shown?.values;
    const { home } = use.scope;
    // Each outer row has at most one match, which is in the result. Other rows decide nothing.
    const isSettled =
      shown !== undefined &&
      plan.deciding !== undefined &&
      home.isAttached &&
      !shown.hasNull &&
      isPinned(use, home);
    known.set(use, { use, columns, deciding, shifts, restrictions: new Map(), keys, isSettled });
  }

  const shownValues = (use: TableUse, column: string): ReadonlySet<string> | undefined =>
    result.shown(use, [column])?.values;

  /** The values that the other side of an equation can have in rows that affect the result. */
  function valuesOfColumn(
    target: RestrictedUse,
    equation: Equation,
    term: ColumnTerm,
  ): ReadonlySet<string> | undefined {
    const source = known.get(term.use);
    if (source === undefined || source === target) return undefined;
    const { home } = target.use.scope;
    // A passive scope affects only the combinations in the result, so their values are enough.
    const isHost =
      target.deciding !== undefined &&
      source.deciding !== undefined &&
      !home.contains(term.use.scope);
    let values = source.isSettled || isHost ? shownValues(term.use, term.column.name) : undefined;
    // Each row of a settled source is in the result beside a match that has the same value.
    if (source.isSettled && equation.holdsIn?.home === home && term.use.scope.home === home) {
      values ??= shownValues(target.use, equation.column.name);
    }
    // Only one row of the source can take part. Any row in the result shows its value, and a write of it counts.
    if (equation.sources.length === 1 && roomsOf(source).includes(1)) {
      const shown = shownValues(target.use, equation.column.name);
      if (shown?.size) values ??= shown;
    }
    return smaller(values, source.restrictions.get(term.column.name));
  }

  function apply(target: RestrictedUse, equation: Equation): boolean {
    const sets = equation.sources.map((source) =>
      source.kind === 'constant'
        ? valuesOf([source.operand], parameters)
        : valuesOfColumn(target, equation, source),
    );
    const values = sets.includes(undefined) ? undefined : unionOf(sets as ReadonlySet<string>[]);
    let hasChanged = narrow(target, equation.column.name, values);
    for (const [column, more] of twinOf(target.use, equation, known)?.restrictions ?? []) {
      hasChanged = narrow(target, column, more) || hasChanged;
    }
    return hasChanged;
  }

  // This terminates, since the sets only shrink.
  for (let hasChanged = true; hasChanged;) {
    hasChanged = false;
    for (const target of known.values()) {
      for (const equation of target.use.equations)
        hasChanged = apply(target, equation) || hasChanged;
      if (!target.isSettled && hasFoundAll(target)) hasChanged = target.isSettled = true;
    }
  }
  return [...known.values()];
}

function unionOf(sets: readonly ReadonlySet<string>[]): ReadonlySet<string> {
  return sets.length === 1
    ? (sets[0] as ReadonlySet<string>)
    : new Set(sets.flatMap((set) => [...set]));
}

function smaller<T extends ReadonlySet<string> | undefined>(a: T, b: T): T {
  return (a?.size ?? Infinity) <= (b?.size ?? Infinity) ? a : b;
}

function narrow(
  { restrictions }: RestrictedUse,
  column: string,
  values: ReadonlySet<string> | undefined,
): boolean {
  const before = restrictions.get(column);
  if (values === undefined || smaller(before, values) === before) return false;
  restrictions.set(column, values);
  return true;
}

/** The use of the same table that this equation joins on a unique column: it is the same row. */
function twinOf(
  use: TableUse,
  { column, sources }: Equation,
  known: Map<TableUse, RestrictedUse>,
): RestrictedUse | undefined {
  const [source, ...others] = sources;
  const { table } = use.relation;
  if (source?.kind !== 'column' || others.length > 0) return undefined;
  const isSame = source.use.relation.table === table && source.column.name === column.name;
  const isUnique = table.uniqueKeys.some((key) => key.length === 1 && key[0] === column.name);
  return isSame && isUnique ? known.get(source.use) : undefined;
}

/** For each unique key, how many rows can meet the restrictions, as it allows one row per value. */
function roomsOf({ use, restrictions }: RestrictedUse): number[] {
  return use.relation.table.uniqueKeys.map((key) =>
    key.reduce((product, column) => product * (restrictions.get(column)?.size ?? Infinity), 1),
  );
}

/** If the result has as many rows as there is room for, no other can match. */
function hasFoundAll(known: RestrictedUse): boolean {
  return roomsOf(known).some((room) => room === known.keys?.size);
}
