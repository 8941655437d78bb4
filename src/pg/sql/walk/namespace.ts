/* Resolves the names of columns and relations, as the server does. */
import type { Alias, ColumnRef, RangeVar } from 'libpg-query';
import type { Relation, Routine } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import { other, type RowType, type Term, termsOf, UNKNOWN } from '../model/terms.js';
import type { Env, FromItem, NameScope } from './env.js';
import { namesIn } from './tree.js';

const SYSTEM_COLUMNS = new Set(['ctid', 'xmin', 'xmax', 'cmin', 'cmax', 'tableoid']);

export function isTemporarySchema(schema: string | undefined): boolean {
  return schema !== undefined && /^pg_temp(?:_\d+)?$/.test(schema);
}

export interface FoundRelations {
  /** More than one if the search path is not known. */
  readonly relations: readonly Relation[];
  /** Set if the name may mean a temporary relation instead. A plain one writes no others. */
  readonly temporary: 'plain' | 'other' | undefined;
}

export function findRelations({ schemaname, relname = '' }: RangeVar, env: Env): FoundRelations {
  const named = env.catalog?.relations.get(relname) ?? [];
  const isPlain = env.connection.temporary.get(relname);
  const temporary = isPlain === undefined ? undefined : isPlain ? 'plain' : 'other';
  if (isTemporarySchema(schemaname)) return { relations: [], temporary: temporary ?? 'other' };
  if (!isRead(relname, schemaname === undefined ? env.path : [schemaname], env))
    return { relations: [], temporary };
  if (schemaname !== undefined) {
    return { relations: named.filter(({ schema }) => schema === schemaname), temporary: undefined };
  }
  if (env.path === undefined) return { relations: named, temporary };
  const relations: Relation[] = [];
  for (const schema of env.path.includes('pg_catalog') ? env.path : ['pg_catalog', ...env.path]) {
    const relation = named.find((candidate) => candidate.schema === schema);
    if (relation !== undefined) relations.push(relation);
    if (relation?.isReachable && !env.isOtherRole) break;
  }
  return { relations, temporary };
}

/**
 * Whether the catalog has been read for this name in these schemas. If not, the statement asks for it.
 * @param schemas - Undefined for all.
 */
export function isRead(name: string, schemas: readonly string[] | undefined, env: Env): boolean {
  const { catalog, findings } = env;
  const unread = (schemas ?? [undefined])
    .map((schema) => ({ schema, name }))
    .filter((wanted) => catalog?.knows(wanted) === false);
  if (unread.length === 0) return true;
  findings.unread.push(...unread);
  findings.missing(catalog?.viewsMayWrite === true);
  return false;
}

export function fieldOf(rowType: RowType, name: string): Term | undefined {
  return rowType.fields.find((field) => field.name === name)?.term;
}

/** The columns whose names are unknown, and so could match any name. */
export function namelessIn(rowType: RowType): Term[] {
  const nameless = rowType.fields.filter(({ name }) => name === undefined).map(({ term }) => term);
  return rowType.rest === undefined ? nameless : [...nameless, rowType.rest];
}

export function rename(rowType: RowType, names: readonly string[]): RowType {
  if (names.length === 0) return rowType;
  if (rowType.rest !== undefined) {
    const rest = other(termsOf(rowType));
    return {
      fields: names.map((name) => ({ name, term: rest })),
      rest,
      presence: rowType.presence,
    };
  }
  const fields = rowType.fields.map(({ name, term }, i) => ({ name: names[i] ?? name, term }));
  return { ...rowType, fields };
}

export function withAlias(rowType: RowType, alias: Alias | undefined): RowType {
  return rename(rowType, namesIn(alias?.colnames));
}

function findSource(qualifier: readonly string[], env: Env): FromItem | undefined {
  const [name, schema] = qualifier.toReversed();
  for (let level = env.level; level !== undefined; level = level.outer) {
    const source = level.sources.find(
      (found) => found.name === name && (!schema || (found.schema ?? schema) === schema),
    );
    if (source === undefined) continue;
    level.hits++;
    return source;
  }
  return undefined;
}

/** The columns of `*` or `name.*`. */
export function expandStar({ fields }: ColumnRef, env: Env): RowType {
  const qualifier = namesIn(fields);
  const rowType = qualifier.length === 0 ? env.level?.rowType : findSource(qualifier, env)?.rowType;
  return rowType ?? { fields: [], rest: unresolved(env) };
}

export function isStar({ fields = [] }: ColumnRef): boolean {
  return fields.some((field) => 'A_Star' in field);
}

export function resolveColumn(ref: ColumnRef, env: Env): Term {
  if (isStar(ref)) return { kind: 'row', rowType: expandStar(ref, env) };
  const names = namesIn(ref.fields);
  const term = findColumn(names, env) ?? unresolved(env);
  // `plpgsql.variable_conflict` can make the variable win.
  return env.variables?.has(names[0] ?? '') ? other([term]) : term;
}

export function findColumn(names: readonly string[], env: Env): Term | undefined {
  const name = names.at(-1) ?? '';
  if (names.length === 1) return findBareName(name, env);
  const source = findSource(names.slice(0, -1), env);
  const term = source && (fieldOf(source.rowType, name) ?? systemColumn(name, [source], env));
  if (term !== undefined) return term;
  const isCall = callAsField(name, env, false);
  if (source === undefined) return undefined;
  if (!isCall && namelessIn(source.rowType).length === 0) env.findings.missing(false);
  return other(termsOf(source.rowType));
}

/**
 * `row.name` and `(value).name` can be a call of `name`. Walks that, and returns whether there is such a function.
 * @param mayBeScalar - Built-in functions count too. Those that take a row have no effects.
 */
export function callAsField(name: string, env: Env, mayBeScalar: boolean): boolean {
  const fits = ({ isBuiltIn, volatility, schema, minArgs, maxArgs }: Routine): boolean =>
    minArgs <= 1 &&
    maxArgs >= 1 &&
    (isBuiltIn ? mayBeScalar && volatility !== 'immutable' : (env.path?.includes(schema) ?? true));
  if (!env.catalog?.routines.get(name)?.some(fits)) return false;
  const call = { funcname: [{ String: { sval: name } }], args: [{ A_Const: { isnull: true } }] };
  env.walk.expression({ FuncCall: call }, env);
  return true;
}

function findBareName(name: string, env: Env): Term | undefined {
  const candidates: Term[] = [];
  for (let level: NameScope | undefined = env.level; level !== undefined; level = level.outer) {
    const term = fieldOf(level.rowType, name) ?? systemColumn(name, level.sources, env);
    if (term !== undefined) {
      level.hits++;
      return candidates.length === 0 ? term : other([...candidates, term]);
    }
    candidates.push(...namelessIn(level.rowType));
  }
  const source = findSource([name], env);
  if (source === undefined) return candidates.length === 0 ? undefined : other(candidates);
  const row: Term = { kind: 'row', rowType: source.rowType };
  return candidates.length === 0 ? row : other([...candidates, row]);
}

function systemColumn(name: string, sources: readonly FromItem[], env: Env): Term | undefined {
  const tables = SYSTEM_COLUMNS.has(name) ? sources.filter(({ use }) => use !== undefined) : [];
  if (tables.length === 0) return undefined;
  for (const { use } of tables) if (use !== undefined) use.isPhysical = true;
  if (name !== 'xmin' && name !== 'tableoid') {
    env.findings.addObstacle(PG_REASONS.readsVolatile(name));
  }
  return other(tables.flatMap(({ rowType }) => termsOf(rowType)));
}

/** An unresolved name is a variable in a definition. Elsewhere the catalog or the SQL is wrong. */
function unresolved(env: Env): Term {
  if (env.variables === undefined) env.findings.missing(false);
  return UNKNOWN;
}
