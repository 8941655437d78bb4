import type { Column, Table } from './catalog.js';
import type { RelationRow, RelationRows } from './catalog-rows.js';

/** Like `Map.groupBy`, which Node 20 lacks. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group === undefined) groups.set(keyOf(item), [item]);
    else group.push(item);
  }
  return groups;
}

/** The table of each relation, by oid. Relations that inheritance connects in any way share one. */
export function buildTables(
  database: string,
  rows: RelationRows,
  columnsOf: (oid: number) => readonly Column[],
): Map<number, Table> {
  const byOid = new Map(rows.relations.map((row) => [row.oid, row]));
  const links = rows.parents.filter(({ child, parent }) => byOid.has(child) && byOid.has(parent));
  const parents = groupBy(links, (link) => link.child);
  const children = groupBy(links, (link) => link.parent);
  const keys = groupBy(rows.keys, (key) => key.relation);
  const partitionKeys = groupBy(rows.partitionKeys, (key) => key.relation);
  const references = groupBy(rows.foreignKeys, (key) => key.relation);

  function build(root: RelationRow, family: readonly RelationRow[]): Table {
    const columns = new Map(columnsOf(root.oid).map((column) => [column.name, column]));
    const isComparable = (name: string): boolean => columns.get(name)?.equality !== undefined;
    const isOpaque = family.some((row) => row.kind === 'f' || (row !== root && !row.isPartition));
    const all = isOpaque ? [] : (keys.get(root.oid) ?? []);
    const unique = all.filter((found) => found.columns.every(isComparable));
    const primary = all.find(({ isPrimary }) => isPrimary)?.columns.filter(isComparable);
    const key = primary?.length ? primary : undefined;
    const selectors = [
      ...unique.filter((other) => other.columns.length === 1),
      ...(references.get(root.oid) ?? []),
    ].flatMap((found) => found.columns);
    const partitionedBy = family
      .flatMap((row) => partitionKeys.get(row.oid) ?? [])
      .flatMap((found) => found.columns ?? [...columns.keys()]);
    return {
      label: `${root.schema}.${root.name}`,
      id: `${database}.${root.schema}.${root.name}`,
      columns,
      key,
      uniqueKeys: unique.map((found) => found.columns),
      selectors: [...new Set(selectors)].filter(
        (name) => isComparable(name) && !(key?.length === 1 && key[0] === name),
      ),
      partitionedBy: [...new Set(partitionedBy)],
      isOpaque,
    };
  }

  const tables = new Map<number, Table>();
  const roots = rows.relations.filter((row) => !parents.has(row.oid));
  // With multiple inheritance a tree has several roots, and every process must pick the same.
  roots.sort((a, b) => (`${a.schema}.${a.name}` < `${b.schema}.${b.name}` ? -1 : 1));
  for (const root of roots) {
    if (tables.has(root.oid)) continue;
    const family = new Set([root.oid]);
    for (const oid of family) {
      for (const { parent } of parents.get(oid) ?? []) family.add(parent);
      for (const { child } of children.get(oid) ?? []) family.add(child);
    }
    const table = build(
      root,
      [...family].flatMap((oid) => byOid.get(oid) ?? []),
    );
    for (const oid of family) tables.set(oid, table);
  }
  return tables;
}
