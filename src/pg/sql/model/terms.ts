/*
 * What a query is made of, once its names are resolved. A term says where a value comes from. A scope
 * is a set of tables whose rows are combined and filtered together. Nothing counts as read until the
 * result leads to it, so a subquery's unused column or an unused outer join costs nothing.
 */
import type { Column, Relation } from '../../catalog/catalog.js';
import type { Operand } from './operands.js';

/** One occurrence of a table. The two sides of a self-join are two. */
export interface TableUse {
  readonly relation: Relation;
  readonly scope: QueryScope;
  readonly equations: Equation[];
  /** A system column is read, which any write of the row changes. */
  isPhysical: boolean;
}

/** The query gives the same result without those rows of a use whose column equals no source. */
export interface Equation {
  readonly column: Column;
  readonly sources: readonly (Constant | ColumnTerm)[];
  /** Where every combination of rows has the column equal to its one source, if that is known. */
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
export interface Shape {
  readonly fields: readonly OutputColumn[];
  /** Stands for more columns, of unknown number and names. Then positions mean nothing. */
  readonly rest?: Term | undefined;
  /** What decides whether the row as a whole is NULL. */
  readonly presence?: Term | undefined;
}

export type Term =
  | ColumnTerm
  | Constant
  | Other
  /** A value that leaves its scope: the same value, or NULL. */
  | { readonly kind: 'scoped'; readonly scope: QueryScope; readonly term: Term }
  | { readonly kind: 'row'; readonly shape: Shape }
  /** JSON that has each term under its step, or is the term if there is no step. */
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
  /** What decides how often each row occurs. */
  readonly copies: readonly Term[];
  /** Some of the rows that it lets through may be dropped later. */
  isFiltered: boolean;
}

export class QueryScope {
  /** What decides which combinations of its rows are kept. */
  readonly decides: Term[] = [];
  /** What else it takes to compute it. */
  readonly needs: Term[] = [];
  readonly limits: Limit[] = [];
  private isAbsorbed = false;

  /** @param isAttached - It gives each row outside it its own rows or NULL: an outer join, a subquery. */
  constructor(
    readonly parent: QueryScope | undefined,
    readonly isAttached = false,
  ) {}

  /** The scope that its rows belong to. */
  get home(): QueryScope {
    return this.isAbsorbed && this.parent !== undefined ? this.parent.home : this;
  }

  contains(inner: QueryScope | undefined): boolean {
    return inner !== undefined && (inner === this || this.contains(inner.parent));
  }

  /** Makes a subquery that hands on its rows one by one a part of the scope around it. */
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

export function termsOf({ fields, rest, presence }: Shape): Term[] {
  return [...fields.map((field) => field.term), rest ?? UNKNOWN, presence ?? UNKNOWN];
}

export function mapShape(shape: Shape, change: (term: Term) => Term): Shape {
  return {
    fields: shape.fields.map(({ name, term }) => ({ name, term: change(term) })),
    rest: shape.rest && change(shape.rest),
    presence: change(shape.presence ?? UNKNOWN),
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
      return termsOf(term.shape);
    default:
      return term.parts;
  }
}

/** Whether the equations leave a use at most one row for each row outside the scope. */
export function isPinned(use: TableUse, scope: QueryScope): boolean {
  const isFixed = ({ sources: [source, ...more] }: Equation): boolean =>
    source !== undefined &&
    more.length === 0 &&
    (source.kind === 'constant' ? !source.operand.isArray : !scope.contains(source.use.scope));
  const fixed = use.equations.filter(isFixed).map((equation) => equation.column.name);
  return use.relation.table.uniqueKeys.some((key) => key.every((name) => fixed.includes(name)));
}
