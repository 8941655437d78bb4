import type { RelationRows, SharedRows, TypeRow } from './catalog-rows.js';
import type {
  Reference,
  ReferenceAction,
  Relation,
  RelationKind,
  Routine,
  Trigger,
  WriteKind,
} from './catalog.js';
import { buildColumn, lineage } from './columns.js';
import { buildTables, groupBy } from './tables.js';

const RELATION_KINDS: Record<string, RelationKind> = {
  p: 'partitioned',
  v: 'view',
  m: 'materialized',
  f: 'foreign',
  S: 'sequence',
};
const ACTIONS: Record<string, ReferenceAction> = { c: 'cascade', n: 'null', d: 'default' };
const RULE_EVENTS: Record<string, WriteKind> = { 2: 'update', 3: 'insert' };
/** The bits of `pg_trigger.tgtype`. */
const TRIGGER = { row: 1, before: 2, insert: 4, delete: 8, update: 16, truncate: 32, instead: 64 };
const WRITE_KINDS = ['insert', 'update', 'delete', 'truncate'] as const;

type Unfinished = Relation & { descendants: Relation[]; references: Reference[] };

/** What relations refer to. */
export interface SharedObjects {
  /** Its oid. */
  readonly database: string;
  readonly types: ReadonlyMap<number, TypeRow>;
  readonly routines: ReadonlyMap<number, Routine>;
  readonly domainChecks: ReadonlyMap<number, SharedRows['domainChecks']>;
  readonly reachableSchemas: ReadonlySet<string>;
}

/** Links the rows of the system catalogs to each other. */
export function buildRelations(rows: RelationRows, shared: SharedObjects): Iterable<Relation> {
  const { types, routines, domainChecks, reachableSchemas } = shared;
  const columns = new Map(
    rows.relations.map((row) => [row.oid, (row.columns ?? []).map((c) => buildColumn(c, types))]),
  );
  const tables = buildTables(shared.database, rows, (oid) => columns.get(oid) ?? []);
  const triggers = groupBy(rows.triggers, (row) => row.relation);
  const rules = groupBy(rows.rules, (row) => row.relation);
  const policies = groupBy(rows.policies, (row) => row.relation);
  const checks = groupBy(rows.checks, (row) => row.relation);

  const relations = new Map<number, Unfinished>();
  for (const row of rows.relations) {
    const { oid, schema, name, isUnlogged, hasRowSecurity } = row;
    const isReachable = reachableSchemas.has(schema);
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
    relations.get(row.to)?.references.push({
      from: row.from,
      columns: row.columns,
      referenced: row.referenced,
      onDelete: ACTIONS[row.onDelete] ?? 'none',
      onUpdate: ACTIONS[row.onUpdate] ?? 'none',
    });
  }
  return relations.values();
}

/** Disabled triggers are included, since `session_replication_role` can make a trigger fire. */
function buildTrigger(
  row: RelationRows['triggers'][number],
  routines: ReadonlyMap<number, Routine>,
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
