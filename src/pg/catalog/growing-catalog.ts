import { buildRelations, type SharedObjects } from './build-relations.js';
import type { RelationRows, RoutineRow, SharedRows } from './catalog-rows.js';
import type { Catalog, Relation, RelationName, Routine, ServerFacts } from './catalog.js';
import { lineage, scalarOf } from './columns.js';
import { groupBy } from './tables.js';

const ROUTINE_KINDS = { f: 'function', a: 'aggregate', w: 'window', p: 'procedure' } as const;
const VOLATILITIES = { i: 'immutable', s: 'stable', v: 'volatile' } as const;
const SYSTEM_SCHEMAS = ['pg_catalog', 'information_schema'];

const keyOf = ({ schema, name }: RelationName): string => `${name}\0${schema ?? ''}`;

/** A catalog that starts with what belongs to no relation, and is given relations as they are read. */
export class GrowingCatalog implements Catalog {
  readonly schemas: ReadonlySet<string>;
  readonly relations = new Map<string, Relation[]>();
  readonly relationsByOid = new Map<number, Relation>();
  readonly routines: Catalog['routines'];
  readonly hasVolatileFunctions: boolean;
  readonly viewsMayWrite: boolean;
  readonly redefinesEquality: boolean;
  readonly operators: Catalog['operators'];
  readonly casts: Catalog['casts'];
  readonly eventTriggers: readonly Routine[];
  readonly typeNames: ReadonlySet<string>;
  readonly scalars: Catalog['scalars'];
  readonly extensions: ReadonlySet<string>;
  /** It has every relation. */
  isComplete = false;
  extent = 0;
  /** Of all that it has, at the moment when each part was read. */
  fingerprint = 0n;
  private readonly askedNames = new Map<string, RelationName>();
  private readonly shared: SharedObjects;

  constructor(
    readonly server: ServerFacts,
    rows: SharedRows,
  ) {
    const routines = buildRoutines(rows.routines);
    const types = new Map(rows.types.map((type) => [type.oid, type]));
    const domainChecks = groupBy(rows.domainChecks, (check) => check.type);
    const reachableSchemas = namesOf(rows.schemas.filter(({ isReachable }) => isReachable));
    this.shared = { database: server.oid, types, routines, domainChecks, reachableSchemas };
    const domainCasts = rows.types.flatMap(({ oid, name }) =>
      lineage(oid, types)
        .flatMap((type) => domainChecks.get(type.oid) ?? [])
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
    this.schemas = namesOf(rows.schemas);
    this.routines = groupBy(routines.values(), (routine) => routine.name);
    this.hasVolatileFunctions = rows.routines.some(
      (it) =>
        it.kind === 'f' && it.volatility === 'v' && !(it.isBuiltIn || it.extension || it.isTrigger),
    );
    this.viewsMayWrite = this.hasVolatileFunctions && rows.calledByViews.length > 0;
    this.redefinesEquality = rows.ownEqualities.length > 0;
    this.operators = byName(rows.operators);
    this.casts = byName([...rows.casts, ...domainCasts]);
    this.eventTriggers = rows.eventTriggers.flatMap(({ routine }) => routines.get(routine) ?? []);
    this.typeNames = namesOf(rows.typeNames);
    this.scalars = new Map(scalars.map(([name, named]) => [name, scalarOf(named, types)]));
    this.extensions = namesOf(rows.extensions);
    for (const { sum } of rows.fingerprint) this.fingerprint += BigInt(sum);
  }

  /** The names that it has been read for, whether or not anything had them. */
  get asked(): RelationName[] {
    return [...this.askedNames.values()];
  }

  knows({ schema, name }: RelationName): boolean {
    if (this.isComplete || this.askedNames.has(keyOf({ schema: undefined, name }))) return true;
    if (schema === undefined) return false;
    return (
      SYSTEM_SCHEMAS.includes(schema) ||
      !this.schemas.has(schema) ||
      this.askedNames.has(keyOf({ schema, name }))
    );
  }

  /** @param rows - The relations with these names that it does not have yet. */
  add(rows: RelationRows, names: readonly RelationName[]): void {
    for (const relation of buildRelations(rows, this.shared)) {
      const named = this.relations.get(relation.name) ?? [];
      named.push(relation);
      this.relations.set(relation.name, named);
      this.relationsByOid.set(relation.oid, relation);
    }
    for (const name of names) this.askedNames.set(keyOf(name), name);
    for (const { sum } of rows.fingerprint) this.fingerprint += BigInt(sum);
    this.extent++;
  }
}

function namesOf(rows: readonly { name: string }[]): Set<string> {
  return new Set(rows.map(({ name }) => name));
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
