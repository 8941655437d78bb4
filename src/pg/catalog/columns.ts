import type { Column, Equality, ValueType } from './catalog.js';
import type { ColumnRow, TypeRow } from './catalog-rows.js';

/** By type oid. */
const EQUALITIES = new Map<number, Equality>([
  [16, 'boolean'],
  [20, 'integer'],
  [21, 'integer'],
  [23, 'integer'],
  [25, 'text'],
  [1042, 'padded'],
  [1043, 'text'],
  [1082, 'date'],
  [1700, 'numeric'],
  [2950, 'uuid'],
]);
/** The oid of the elements, by the oid of an array type. */
const ELEMENTS = new Map([
  [1000, 16],
  [1005, 21],
  [1007, 23],
  [1009, 25],
  [1014, 1042],
  [1015, 1043],
  [1016, 20],
  [1182, 1082],
  [1231, 1700],
  [2951, 2950],
]);
/** A type modifier includes the length of the value's header. */
const HEADER_BYTES = 4;
const TIMES = new Set([1082, 1083, 1114, 1184, 1266]);

/** Whether a parameter of this type, or each of its elements, is the same value in a type family. A text acts like a literal. */
export function keepsValue(oid: number, equality: Equality | undefined): boolean {
  const own = EQUALITIES.get(ELEMENTS.get(oid) ?? oid);
  return own === 'text' || (own !== undefined && own === equality);
}

/** The type followed by the base types of a domain, up to the first built-in one (excluded). */
export function lineage(oid: number, types: ReadonlyMap<number, TypeRow>): TypeRow[] {
  const type = types.get(oid);
  return type === undefined ? [] : [type, ...lineage(type.base, types)];
}

function valueTypeOf(
  row: Pick<ColumnRow, 'type' | 'modifier' | 'isLoose'>,
  types: ReadonlyMap<number, TypeRow>,
): ValueType {
  const userTypes = lineage(row.type, types);
  const last = userTypes.at(-1);
  const base = last?.base ?? row.type;
  const modifier = Math.max(row.modifier, ...userTypes.map((type) => type.modifier)) - HEADER_BYTES;
  const isPlain = !row.isLoose && !userTypes.some((type) => type.isCustom);
  const equality = last?.isEnum ? 'enum' : EQUALITIES.get(base);
  const hasModifier = modifier >= 0 && equality !== undefined;
  return {
    equality: isPlain ? equality : undefined,
    maxLength: hasModifier && equality !== 'numeric' ? modifier : undefined,
    // The scale is in the lowest 11 bits, with a sign.
    scale: hasModifier && equality === 'numeric' ? (modifier << 21) >> 21 : undefined,
    isTime: TIMES.has(base),
  };
}

/** What a cast to a name does, given the types that have this name. */
export function scalarOf(
  named: readonly TypeRow[],
  types: ReadonlyMap<number, TypeRow>,
): ValueType {
  const all = named.map(({ oid, isLoose }) =>
    valueTypeOf({ type: oid, modifier: -1, isLoose }, types),
  );
  const isOne = new Set(all.map((type) => JSON.stringify(type))).size === 1;
  if (all[0] && isOne && !named.some(({ isShadowed }) => isShadowed)) return all[0];
  return { equality: undefined, isTime: all.some(({ isTime }) => isTime) };
}

export function buildColumn(row: ColumnRow, types: ReadonlyMap<number, TypeRow>): Column {
  const inherited = lineage(row.type, types).find((type) => type.default)?.default;
  const expression = row.default ?? inherited ?? undefined;
  return {
    ...valueTypeOf(row, types),
    name: row.name,
    default: row.isIdentity ? "nextval('')" : row.isGenerated ? undefined : expression,
    generated: row.isGenerated ? expression : undefined,
  };
}
