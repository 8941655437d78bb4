/* What is in force at one place in a statement. */
import type { Node, SelectStmt } from 'libpg-query';
import type { Catalog, Relation } from '../../catalog/catalog.js';
import type { Findings } from '../model/findings.js';
import type { Limit, QueryScope, Shape, TableUse, Term } from '../model/terms.js';
import type { Parser } from '../statement.js';
import type { Parsed } from './tree.js';

/** The connection, as the statements of one text find it and leave it to each other. */
export interface ConnectionState {
  searchPath: readonly string[] | undefined;
  temporary: ReadonlyMap<string, boolean>;
  prepared: ReadonlyMap<string, string>;
  /** The functions that this text has made in `pg_temp`, by name. */
  readonly functions: Map<string, string[]>;
}

/** Something in `FROM` that has a name. */
export interface FromItem {
  readonly name: string;
  readonly schema?: string | undefined;
  readonly shape: Shape;
  readonly use?: TableUse | undefined;
}

/** The columns that one query can name. */
export interface NameScope {
  readonly sources: readonly FromItem[];
  readonly shape: Shape;
  readonly outer: NameScope | undefined;
  /** How many names have been found in it. */
  hits: number;
}

/** What a query or an item of `FROM` gives. */
export interface RowSet {
  readonly shape: Shape;
  readonly sources: readonly FromItem[];
  /** The uses whose rows it hands on one by one, so that a condition on it is one on them. */
  readonly open: readonly TableUse[];
  /** What decides how often a row occurs, and nothing else. */
  readonly copies: readonly Term[];
  /** What decides whether rows that were merged exist. It decides more once they are joined or cut. */
  readonly gates: readonly Term[];
  readonly limits: readonly Limit[];
  /** Apart from `copies`, it has at most one row, or one for each row of this use. */
  readonly onePer: TableUse | 'query' | undefined;
}

/** What the expressions of one `SELECT` tell it. */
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
  /** Takes any part of a tree. */
  expression(node: Node | object | undefined, env: Env): Term;
}

export interface Env {
  readonly walk: Walk;
  readonly parser: Parser;
  readonly catalog: Catalog | undefined;
  readonly connection: ConnectionState;
  readonly findings: Findings;
  readonly scope: QueryScope;
  readonly level: NameScope | undefined;
  readonly block: Block | undefined;
  readonly ctes: ReadonlyMap<string, Cte>;
  /** Where the names here are looked up. */
  readonly path: readonly string[] | undefined;
  /** The search path that a function called from here finds. In a view the two differ. */
  readonly callerPath: readonly string[] | undefined;
  /** In a definition, the variables that it declares. There `$1` is not the statement's parameter. */
  readonly variables: ReadonlySet<string> | undefined;
  /** The server's count of rows and its result are those of the statement here. */
  readonly isTop: boolean;
  /** What happens here happens only if the statement's count of rows is not 0. */
  readonly isCounted: boolean;
  readonly isInTrigger: boolean;
  /** The relations whose policies this is a part of. */
  readonly policies: readonly Relation[];
}

export const NO_CTES: ReadonlyMap<string, Cte> = new Map();
const NO_VARIABLES: ReadonlySet<string> = new Set();

/** For a text that the server printed: a view, a default, a policy. It sees none of the statement. */
export function inDefinition(env: Env): Env {
  const hidden = { level: undefined, block: undefined, ctes: NO_CTES };
  return { ...env, ...hidden, path: [], variables: NO_VARIABLES, isTop: false };
}

export function seeing(env: Env, { sources, shape }: Pick<RowSet, 'sources' | 'shape'>): Env {
  return { ...env, level: { sources, shape, outer: env.level, hits: 0 } };
}

export function rowsOf(shape: Shape, more?: Partial<RowSet>): RowSet {
  const nothing = { sources: [], open: [], copies: [], gates: [], limits: [], onePer: undefined };
  return { shape, ...nothing, ...more };
}

/** Rows of which only this is known: what they are computed from. */
export function opaqueRows(rest: Term): RowSet {
  return rowsOf({ fields: [], rest });
}

/** Some of these rows are about to be dropped. */
export function markFiltered(rows: RowSet, scope: QueryScope): void {
  for (const limit of rows.limits) limit.isFiltered = true;
  scope.decides.push(...rows.gates);
}
