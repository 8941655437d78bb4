import type { CatalogRows, RoutineRow } from './catalog-query.js';
import type {
  Catalog,
  Reference,
  ReferenceAction,
  Relation,
  RelationKind,
  Routine,
  ServerFacts,
  Trigger,
  WriteKind,
} from './catalog.js';
import { buildColumn, lineage, scalarOf } from './columns.js';
import { buildTables, groupBy } from './tables.js';

const RELATION_KINDS: Record<string, RelationKind> = {
  p: 'partitioned',
  v: 'view',
  m: 'materialized',
  f: 'foreign',
  S: 'sequence',
};
const ROUTINE_KINDS = { f: 'function', a: 'aggregate', w: 'window', p: 'procedure' } as const;
const VOLATILITIES = { i: 'immutable', s: 'stable', v: 'volatile' } as const;
const ACTIONS: Record<string, ReferenceAction> = { c: 'cascade', n: 'null', d: 'default' };
const RULE_EVENTS: Record<string, WriteKind> = { 2: 'update', 3: 'insert' };
/** The bits of `pg_trigger.tgtype`. */
const TRIGGER = { row: 1, before: 2, insert: 4, delete: 8, update: 16, truncate: 32, instead: 64 };
const WRITE_KINDS = ['insert', 'update', 'delete', 'truncate'] as const;

type Unfinished = Relation & { descendants: Relation[]; references: Reference[] };

/** Links the rows of the system catalogs to each other. */
export function buildCatalog(server: ServerFacts, rows: CatalogRows): Catalog {
  const routines = buildRoutines(rows.routines);
  const relations = buildRelations(rows, routines);
  const types = new Map(rows.types.map((type) => [type.oid, type]));
  const checks = groupBy(rows.checks, (check) => check.type);
  const domainCasts = rows.types.flatMap(({ oid, name }) =>
    lineage(oid, types)
      .flatMap((type) => checks.get(type.oid) ?? [])
      .map(({ routine }) => ({ name, routine })),
  );
  const byName = (links: { name: string; routine: number }[]): Map<string, Routine[]> =>
    new Map(
      [...groupBy(links, (link) => link.name)].map(([name, group]) => [
        name,
        group.flatMap((link) => routines.get(link.routine) ?? []),
      ]),
    );
  const scalars = [...groupBy(rows.types, (type) => type.name)];
  return {
    server,
    relations: groupBy(relations.values(), (relation) => relation.name),
    relationsByOid: relations,
    routines: groupBy(routines.values(), (routine) => routine.name),
    hasVolatileFunctions: rows.routines.some(
      (it) =>
        it.kind === 'f' && it.volatility === 'v' && !(it.isBuiltIn || it.extension || it.isTrigger),
    ),
    operators: byName(rows.operators),
    casts: byName([...rows.casts, ...domainCasts]),
    eventTriggers: rows.eventTriggers.flatMap(({ routine }) => routines.get(routine) ?? []),
    typeNames: new Set(rows.typeNames.map(({ name }) => name)),
    scalars: new Map(scalars.map(([name, named]) => [name, scalarOf(named, types)])),
    extensions: new Set(rows.extensions.map(({ name }) => name)),
  };
}

function buildRoutines(rows: readonly RoutineRow[]): Map<number, Routine> {
  const routines = new Map<number, Routine & { parts: Routine[] }>();
  for (const { oid, ...row } of rows) {
    routines.set(oid, {
      ...row,
      kind: ROUTINE_KINDS[row.kind],
      volatility: VOLATILITIES[row.volatility],
      maxArgs: row.maxArgs ?? Infinity,
      extension: row.extension ?? undefined,
      definition: row.definition ?? undefined,
      defaults: row.defaults ?? undefined,
      searchPath: row.searchPath ?? undefined,
      parts: [],
    });
  }
  for (const { oid, parts } of rows) {
    if (parts) routines.get(oid)?.parts.push(...parts.flatMap((part) => routines.get(part) ?? []));
  }
  return routines;
}

function buildRelations(rows: CatalogRows, routines: Map<number, Routine>): Map<number, Relation> {
  const types = new Map(rows.types.map((type) => [type.oid, type]));
  const columns = new Map(
    rows.relations.map((row) => [row.oid, (row.columns ?? []).map((c) => buildColumn(c, types))]),
  );
  const tables = buildTables(rows, (oid) => columns.get(oid) ?? []);
  const triggers = groupBy(rows.triggers, (row) => row.relation);
  const rules = groupBy(rows.rules, (row) => row.relation);
  const policies = groupBy(rows.policies, (row) => row.relation);
  const checks = groupBy(rows.checks, (row) => row.relation);
  const domainChecks = groupBy(rows.checks, (row) => row.type);

  const relations = new Map<number, Unfinished>();
  for (const row of rows.relations) {
    const { oid, schema, name, isUnlogged, isReachable, hasRowSecurity } = row;
    const table = tables.get(oid);
    if (table === undefined) continue;
    const ofDomains = (row.columns ?? [])
      .flatMap((column) => lineage(column.type, types))
      .flatMap((type) => domainChecks.get(type.oid) ?? []);
    relations.set(oid, {
      ...{ oid, schema, name, isUnlogged, isReachable, hasRowSecurity, table },
      kind: row.isSystem ? 'system' : (RELATION_KINDS[row.kind] ?? 'table'),
      columns: columns.get(oid) ?? [],
      definition: row.definition ?? undefined,
      policies: (policies.get(oid) ?? []).map((policy) => policy.condition),
      checks: [...(checks.get(oid) ?? []), ...ofDomains].map((check) => check.condition),
      triggers: (triggers.get(oid) ?? []).flatMap((trigger) => buildTrigger(trigger, routines)),
      rules: (rules.get(oid) ?? []).map(({ event, definition }) => ({
        event: RULE_EVENTS[event] ?? 'delete',
        definition,
      })),
      descendants: [],
      references: [],
    });
  }

  const children = groupBy(rows.parents, (link) => link.parent);
  for (const relation of relations.values()) {
    const below = new Set([relation.oid]);
    for (const oid of below) for (const { child } of children.get(oid) ?? []) below.add(child);
    for (const oid of [...below].slice(1)) {
      const descendant = relations.get(oid);
      if (descendant !== undefined) relation.descendants.push(descendant);
    }
  }
  for (const row of rows.references) {
    const from = relations.get(row.from);
    if (from === undefined) continue;
    relations.get(row.to)?.references.push({
      from,
      columns: row.columns,
      referenced: row.referenced,
      onDelete: ACTIONS[row.onDelete] ?? 'none',
      onUpdate: ACTIONS[row.onUpdate] ?? 'none',
    });
  }
  return relations;
}

/** Disabled triggers are included, since `session_replication_role` can make a trigger fire. */
function buildTrigger(
  row: CatalogRows['triggers'][number],
  routines: Map<number, Routine>,
): Trigger[] {
  const has = (bit: keyof typeof TRIGGER): boolean => (row.type & TRIGGER[bit]) !== 0;
  const routine = routines.get(row.routine);
  if (routine === undefined) return [];
  return [
    {
      timing: has('instead') ? 'instead' : has('before') ? 'before' : 'after',
      events: WRITE_KINDS.filter(has),
      forEachRow: has('row'),
      columns: row.columns ?? [],
      routine,
      args: Buffer.from(row.args, 'hex').toString().split('\0').slice(0, -1),
      definition: row.definition,
    },
  ];
}
