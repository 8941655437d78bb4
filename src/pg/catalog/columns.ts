import type { Column, Equality } from './catalog.js';
import type { ColumnRow, TypeRow } from './catalog-query.js';

/* By type oid. Left out: `char(n)` ignores padding, `name` truncates, `numeric` has 1.0 = 1.00. */
const EQUALITIES = new Map<number, Equality>([
  [16, 'boolean'],
  [20, 'integer'],
  [21, 'integer'],
  [23, 'integer'],
  [25, 'text'],
  [1043, 'text'],
  [2950, 'uuid'],
]);
const VARCHAR = 1043;
/** A `varchar`'s type modifier includes the length of the value's header. */
const HEADER_BYTES = 4;
const TIMES = new Set([1082, 1114, 1184]);

/** The type followed by the base types of a domain, up to the first built-in one (excluded). */
export function lineage(oid: number, types: ReadonlyMap<number, TypeRow>): TypeRow[] {
  const type = types.get(oid);
  return type === undefined ? [] : [type, ...lineage(type.base, types)];
}

export function buildColumn(row: ColumnRow, types: ReadonlyMap<number, TypeRow>): Column {
  const userTypes = lineage(row.type, types);
  const last = userTypes.at(-1);
  const base = last?.base ?? row.type;
  const modifier = Math.max(row.modifier, ...userTypes.map((type) => type.modifier));
  const isPlain = !row.isLoose && !userTypes.some((type) => type.isCustom);
  const equality = last?.isEnum ? 'enum' : EQUALITIES.get(base);
  const expression = row.default ?? userTypes.find((type) => type.default)?.default ?? undefined;
  return {
    name: row.name,
    equality: isPlain ? equality : undefined,
    maxLength: base === VARCHAR && modifier >= 0 ? modifier - HEADER_BYTES : undefined,
    isTime: TIMES.has(base),
    default: row.isIdentity ? "nextval('')" : row.isGenerated ? undefined : expression,
    generated: row.isGenerated ? expression : undefined,
  };
}
