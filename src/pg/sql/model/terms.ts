/*
 * The model of a query whose names are resolved. A term says where a value comes from. A scope is a
 * set of tables whose rows are joined and filtered together, into "combinations". Only what the
 * result is computed from is a dependency, so an unused subquery column or outer join is not.
 */
import type { Column, Relation } from '../../catalog/catalog.js';
import type { Operand } from './operands.js';

/** One occurrence of a table in a query, or "use". A self-join has two. */
export interface TableUse {
  readonly relation: Relation;
  readonly scope: QueryScope;
  readonly equations: Equation[];
  /** A system column is read, which any write of the row changes. */
  isPhysical: boolean;
}

/** Rows of the use in which `column` equals none of `sources` cannot affect the result. */
export interface Equation {
  readonly column: Column;
  readonly sources: readonly (Constant | ColumnTerm)[];
  /** The scope, if known, in which every combination has `column` equal to its one source. */
  readonly holdsIn: QueryScope | undefined;
}

export interface ColumnTerm {
  readonly kind: 'column';
  readonly use: TableUse;
  readonly column: Column;
}

export interface Constant {
  readonly kind: 'constant';
  readonly operand: Operand;
}

export interface Other {
  readonly kind: 'other';
  readonly parts: readonly Term[];
  /** The parts are the elements of `ARRAY[…]`, or the members of `(a, b)`. */
  readonly form?: 'array' | 'tuple';
  readonly isTime?: boolean;
  /** A window function, whose value for one row depends on the other rows of this scope. */
  readonly window?: QueryScope;
}

export interface OutputColumn {
  /** Undefined where the server makes up a name that is not worked out here. */
  readonly name: string | undefined;
  readonly term: Term;
}

/** The columns of a table, a join or a query. */
export interface RowType {
  readonly fields: readonly OutputColumn[];
  /** Stands for further columns of unknown number and names. If set, positions are unreliable. */
  readonly rest?: Term | undefined;
  /** What decides whether the row as a whole is NULL. */
  readonly presence?: Term | undefined;
}

export type Term =
  | ColumnTerm
  | Constant
  | Other
  /** A value seen from outside its scope: the same value, or NULL. */
  | { readonly kind: 'scoped'; readonly scope: QueryScope; readonly term: Term }
  | { readonly kind: 'row'; readonly rowType: RowType }
  /** JSON with each item's term at its key or index (`step`). With no step, it is the term. */
  | { readonly kind: 'json'; readonly items: readonly JsonItem[]; readonly parts: readonly Term[] }
  /** A JSON array with the item of every row of the scope. */
  | {
      readonly kind: 'list';
      readonly scope: QueryScope;
      readonly item: Term;
      readonly parts: readonly Term[];
    };

export interface JsonItem {
  readonly step: string | number | undefined;
  readonly term: Term;
}

/** `LIMIT` and `OFFSET`. Each is NULL if absent, and undefined if it is computed. */
export interface Limit {
  readonly count: Operand | undefined;
  readonly offset: Operand | undefined;
  /** What decides which rows come first. */
  readonly order: readonly Term[];
  /** The terms that decide how many times each row occurs. */
  readonly copies: readonly Term[];
  /** Some of the rows that it lets through may be dropped later. */
  isFiltered: boolean;
}

export class QueryScope {
  /** The terms that decide which combinations of its rows are kept. */
  readonly decides: Term[] = [];
  /** The other terms that are needed to compute its rows. */
  readonly needs: Term[] = [];
  readonly limits: Limit[] = [];
  private isAbsorbed = false;

  /** @param isAttached - An outer join or subquery: it gives each outer row its rows or NULL. */
  constructor(
    readonly parent: QueryScope | undefined,
    readonly isAttached = false,
  ) {}

  /** This scope, or the outer one that has absorbed it. */
  get home(): QueryScope {
    return this.isAbsorbed && this.parent !== undefined ? this.parent.home : this;
  }

  contains(inner: QueryScope | undefined): boolean {
    return inner !== undefined && (inner === this || this.contains(inner.parent));
  }

  /** Merges a subquery that passes its rows through one by one into this scope. */
  absorb(inner: QueryScope): void {
    this.decides.push(...inner.decides);
    this.needs.push(...inner.needs);
    this.limits.push(...inner.limits);
    inner.isAbsorbed = true;
  }
}

export const UNKNOWN: Term = { kind: 'other', parts: [] };

export function other(parts: readonly Term[]): Other {
  return { kind: 'other', parts };
}

export function scoped(scope: QueryScope, term: Term = UNKNOWN): Term {
  return { kind: 'scoped', scope, term };
}

export function bare(term: Term): Term {
  return term.kind === 'scoped' ? bare(term.term) : term;
}

export function termsOf({ fields, rest, presence }: RowType): Term[] {
  return [...fields.map((field) => field.term), rest ?? UNKNOWN, presence ?? UNKNOWN];
}

export function mapRowType(rowType: RowType, change: (term: Term) => Term): RowType {
  return {
    fields: rowType.fields.map(({ name, term }) => ({ name, term: change(term) })),
    rest: rowType.rest && change(rowType.rest),
    presence: change(rowType.presence ?? UNKNOWN),
  };
}

/** The terms that this one is computed from. */
export function partsOf(term: Term): readonly Term[] {
  switch (term.kind) {
    case 'column':
    case 'constant':
      return [];
    case 'scoped':
      return [term.term];
    case 'row':
      return termsOf(term.rowType);
    default:
      return term.parts;
  }
}

/** Whether the equations fix a unique key, so that at most one row matches each outer row. */
export function isPinned(use: TableUse, scope: QueryScope): boolean {
  const isFixed = ({ sources: [source, ...more] }: Equation): boolean =>
    source !== undefined &&
    more.length === 0 &&
    (source.kind === 'constant' ? isOneValue(source.operand) : !scope.contains(source.use.scope));
  const fixed = use.equations.filter(isFixed).map((equation) => equation.column.name);
  return use.relation.table.uniqueKeys.some((key) => key.every((name) => fixed.includes(name)));
}

/** A parameter that another occurrence has made a `char(n)` equals a `varchar` with any spaces at its end. */
function isOneValue({ isArray, source, equality }: Operand): boolean {
  const places = source !== null && typeof source === 'object' ? source.all : [];
  return !isArray && (equality !== 'text' || places.every((place) => place.equality !== 'padded'));
}
