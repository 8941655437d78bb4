/* The context of the walk at one point in a statement. */
import type { Node, SelectStmt } from 'libpg-query';
import type { Catalog, Relation } from '../../catalog/catalog.js';
import type { Findings } from '../model/findings.js';
import type { Limit, QueryScope, RowType, TableUse, Term } from '../model/terms.js';
import type { DeclaredRoutines, Parser } from '../statement.js';
import type { Parsed } from './tree.js';

/** The connection's state, which each statement of a text passes on to the next. */
export interface ConnectionState {
  searchPath: readonly string[] | undefined;
  isOtherRole: boolean;
  temporary: ReadonlyMap<string, boolean>;
  prepared: ReadonlyMap<string, string>;
  /** The functions that this text has made in `pg_temp`, by name. */
  readonly functions: Map<string, string[]>;
}

/** Something in `FROM` that has a name. */
export interface FromItem {
  readonly name: string;
  readonly schema?: string | undefined;
  readonly rowType: RowType;
  readonly use?: TableUse | undefined;
}

/** The columns that one query can name. */
export interface NameScope {
  readonly sources: readonly FromItem[];
  readonly rowType: RowType;
  readonly outer: NameScope | undefined;
  /** How many references have resolved to this scope. */
  hits: number;
}

/** The rows that a query or an item of `FROM` produces. */
export interface RowSet {
  readonly rowType: RowType;
  readonly sources: readonly FromItem[];
  /** The uses whose rows it passes through one by one, so that a condition on it restricts them. */
  readonly open: readonly TableUse[];
  /** The terms that decide only how many times a row occurs. */
  readonly copies: readonly Term[];
  /** The terms that decide whether grouped rows exist. A later join or limit depends on them. */
  readonly gates: readonly Term[];
  readonly limits: readonly Limit[];
  /** Apart from `copies`, it has at most one row, or one for each row of this use. */
  readonly onePer: TableUse | 'query' | undefined;
}

/** What walking the expressions of one `SELECT` finds out about it. */
export interface Block {
  readonly scope: QueryScope;
  readonly copies: readonly Term[];
  /** The definitions in its `WINDOW` clause. */
  readonly windows: Term[];
  /** Calls that return sets. */
  readonly sets: Term[];
  hasAggregate: boolean;
  hasWindow: boolean;
}

/** Gives the rows of a CTE in the scope that refers to it. */
export type Cte = (scope: QueryScope) => RowSet;

/** The parts of the walk that call each other. */
export interface Walk {
  statement(parsed: Parsed, env: Env): void;
  select(query: SelectStmt, env: Env): RowSet;
  /** Accepts any part of a parse tree. */
  expression(node: Node | object | undefined, env: Env): Term;
}

export interface Env {
  readonly walk: Walk;
  readonly parser: Parser;
  readonly catalog: Catalog | undefined;
  readonly declared: DeclaredRoutines;
  readonly connection: ConnectionState;
  readonly findings: Findings;
  readonly scope: QueryScope;
  readonly level: NameScope | undefined;
  readonly block: Block | undefined;
  readonly ctes: ReadonlyMap<string, Cte>;
  /** The search path for the names here. Undefined if it is unknown. */
  readonly path: readonly string[] | undefined;
  /** The search path that a function called from here runs with. In a view it is not `path`. */
  readonly callerPath: readonly string[] | undefined;
  /** The role may not be the one that read the catalog, so the path may skip other schemas. */
  readonly isOtherRole: boolean;
  /** Set inside a definition: its variables. There, `$1` is not a parameter of the statement. */
  readonly variables: ReadonlySet<string> | undefined;
  /** This is the top-level statement, which the server's row count and result belong to. */
  readonly isTop: boolean;
  /** Writes here happen only if the statement's row count is not 0. */
  readonly isCounted: boolean;
  readonly isInTrigger: boolean;
  /** The relations whose policies are being walked, to stop recursion. */
  readonly policies: readonly Relation[];
}

export const NO_CTES: ReadonlyMap<string, Cte> = new Map();
const NO_VARIABLES: ReadonlySet<string> = new Set();

/** The context for a view, default or policy from the catalog. It sees none of the statement. */
export function inDefinition(env: Env): Env {
  const hidden = { level: undefined, block: undefined, ctes: NO_CTES };
  return { ...env, ...hidden, path: [], variables: NO_VARIABLES, isTop: false };
}

export function seeing(env: Env, { sources, rowType }: Pick<RowSet, 'sources' | 'rowType'>): Env {
  return { ...env, level: { sources, rowType, outer: env.level, hits: 0 } };
}

export function rowsOf(rowType: RowType, more?: Partial<RowSet>): RowSet {
  const nothing = { sources: [], open: [], copies: [], gates: [], limits: [], onePer: undefined };
  return { rowType, ...nothing, ...more };
}

/** Rows with unknown columns, known only to be computed from `rest`. */
export function opaqueRows(rest: Term): RowSet {
  return rowsOf({ fields: [], rest });
}

/** Records that a filter or a join is about to drop some of these rows. */
export function markFiltered(rows: RowSet, scope: QueryScope): void {
  for (const limit of rows.limits) limit.isFiltered = true;
  scope.decides.push(...rows.gates);
}
