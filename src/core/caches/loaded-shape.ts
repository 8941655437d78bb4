import { foldUuids, isEncoded, type Key } from '../keys/key-text.js';
import type { Entry } from '../storage/entry.js';
import { className, type Fields, isObject, jsonOf, scalarText } from '../values/classes.js';
import { findSingleUse } from '../values/single-use.js';

/** Sets of fields that identify the write results of TypeORM, pg, mysql2, Kysely and MongoDB. */
const WRITE_RESULTS = [
  ['raw', 'generatedMaps'],
  ['raw', 'affected'],
  ['command', 'rowCount', 'rows'],
  ['affectedRows', 'insertId'],
  ['numUpdatedRows'],
  ['numDeletedRows'],
  ['numInsertedOrUpdatedRows'],
  ...['matchedCount', 'insertedId', 'insertedIds', 'deletedCount'].map((name) => [
    'acknowledged',
    name,
  ]),
];

/** What a type's loaded values have in common. `@CachePut` results are checked against it. */
export class LoadedShape {
  /** Entries put before the first load, each with the check to run once the shape is known. */
  readonly unjudged = new WeakMap<Entry, () => boolean>();
  isKnown = false;
  /** The class name or `typeof` of all loaded values, or undefined if they differ. */
  private kind: string | undefined;
  private fields: string[] = [];
  /** The fields that always equalled the value's plain key, or were part of its structural key. */
  private readonly keyFields: { plain?: string[]; structural?: string[] } = {};

  learn(key: Key, value: unknown): void {
    const isRecord =
      isObject(value) && Object.getPrototypeOf(value) === Object.prototype && !('toJSON' in value);
    const kind = isRecord ? 'Object' : kindOf(value);
    const data = isRecord ? (value as Fields) : dataOf(value);
    if (!this.isKnown) [this.isKnown, this.kind, this.fields] = [true, kind, Object.keys(data)];
    if (kind !== this.kind) this.kind = undefined;
    if (this.lacksField(data)) this.fields = this.fields.filter((name) => data[name] !== undefined);
    const form = isEncoded(key) ? 'structural' : 'plain';
    const holding = this.keyFields[form];
    if (holding === undefined || !areInKey(holding, data, key))
      this.keyFields[form] = (holding ?? this.fields).filter((name) => isInKey(data[name], key));
  }

  /** Whether this entry was put before the first load, and does not match the loaded values. */
  rejects(entry: Entry): boolean {
    return this.isKnown && this.unjudged.get(entry)?.() === false;
  }

  /** Why a load could not have returned this value, if so. The text contains no user data. */
  faultOf(value: unknown): string | undefined {
    const data = dataOf(value);
    if (isWriteResult(value)) return "is a driver's write result";
    const oneUse = findSingleUse(value);
    if (oneUse !== undefined) return `holds ${oneUse}`;
    if (this.kind !== undefined && kindOf(value) !== this.kind)
      return `is no ${this.kind}, as the loaded values are`;
    return this.lacksField(data) ? 'lacks a field that the loaded values have' : undefined;
  }

  /** The values of those key fields that do not match `key`. */
  changedKeyFields(key: Key, value: unknown): unknown[] {
    const data = dataOf(value);
    const names = this.keyFields[isEncoded(key) ? 'structural' : 'plain'] ?? [];
    return names.map((name) => data[name]).filter((field) => !isInKey(field, key));
  }

  private lacksField(data: Fields): boolean {
    for (const name of this.fields) if (data[name] === undefined) return true;
    return false;
  }
}

function areInKey(names: readonly string[], data: Fields, key: Key): boolean {
  for (const name of names) if (!isInKey(data[name], key)) return false;
  return true;
}

export function isWriteResult(value: unknown): boolean {
  return isObject(value) && WRITE_RESULTS.some((names) => names.every((name) => name in value));
}

function isInKey(field: unknown, key: Key): boolean {
  // Routes supply strings and databases numbers. Parsing is cheaper than formatting.
  if (field === key || (typeof field === 'number' && field === Number(key))) return true;
  const text = scalarText(field);
  if (text === undefined) return false;
  const [part, whole] = [foldUuids(text), foldUuids(String(key))];
  return isEncoded(key) ? whole.includes(JSON.stringify(part)) : whole === part;
}

function kindOf(value: unknown): string {
  return isObject(value) ? className(value) : typeof value;
}

const NO_FIELDS: Fields = {};

/** A value's data. An active record exposes its columns through `toJSON()`, not as own fields. */
function dataOf(value: unknown): Fields {
  if (!isObject(value) || Symbol.iterator in value) return NO_FIELDS;
  const json = jsonOf(value);
  return (isObject(json) ? json : value) as Fields;
}
