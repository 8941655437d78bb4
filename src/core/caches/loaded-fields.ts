import { isKnownScalar, scalarText } from '../keys/argument-state.js';
import { foldUuids, isEncoded, type Key } from '../keys/key-text.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { Entry } from '../storage/entry.js';
import { className, factsOf, hasMethod, isPlain } from '../values/classes.js';
import { columnsOfRecord } from '../values/libraries.js';
import { type Fields, isObject, isProxy, ownField, ownFields } from '../values/reflection.js';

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
export class LoadedFields {
  /** Entries put before the first load, each with the check to run once the loaded fields are known. */
  private readonly unjudged = new WeakMap<Entry, () => boolean>();
  hasPuts = false;
  hasHadUnjudged = false;
  isKnown = false;
  /** The class name or `typeof` of all loaded values, or undefined if they differ. */
  private kind: string | undefined;
  private fields: string[] = [];
  /** The fields that always equalled the value's plain key, or were part of its structural key. */
  private readonly keyFields: { plain?: string[]; structural?: string[] } = {};

  /** @param isFlat - The value is a plain object with no accessor. */
  learn(key: Key, value: unknown, isFlat: boolean): void {
    const form = isEncoded(key) ? 'structural' : 'plain';
    // One value is a stricter measure than many, and so serves a `@CachePut` of a module that is loaded later.
    if (!this.hasPuts && this.keyFields[form] !== undefined) return;
    const kind = isFlat ? 'Object' : kindOf(value);
    const data = isFlat ? (value as Fields) : dataOf(value);
    if (!this.isKnown) [this.isKnown, this.kind, this.fields] = [true, kind, Object.keys(data)];
    if (kind !== this.kind) this.kind = undefined;
    if (this.lacksField(data)) this.fields = this.fields.filter((name) => data[name] !== undefined);
    const holding = this.keyFields[form];
    if (holding === undefined || !areInKey(holding, data, key))
      this.keyFields[form] = (holding ?? this.fields).filter((name) => isInKey(data[name], key));
  }

  /** Whether every load so far was by an object, or by several arguments. */
  get hasOnlyStructuralKeys(): boolean {
    return this.isKnown && this.keyFields.plain === undefined;
  }

  judgeLater(entry: Entry, isFit: () => boolean): void {
    this.unjudged.set(entry, isFit);
    this.hasHadUnjudged = true;
  }

  /** Whether this entry was put before the first load, and does not match the loaded values. */
  rejects(entry: Entry): boolean {
    return this.isKnown && this.unjudged.get(entry)?.() === false;
  }

  /** Why a load could not have returned this value, if so.  */
  faultOf(value: unknown): Reason | undefined {
    const data = dataOf(value);
    if (isWriteResult(value)) return REASONS.writeResult;
    if (isObject(value) && hidesItsData(value)) return REASONS.hidesFields;
    if (this.kind !== undefined && kindOf(value) !== this.kind)
      return REASONS.otherClass(this.kind);
    return this.lacksField(data) ? REASONS.lacksField : undefined;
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
  if (!isObject(value) || isProxy(value)) return false;
  return WRITE_RESULTS.some((names) => names.every((name) => name in value));
}

/** Whether a result's field can be read as a key without running code of the user's. */
export function isScalarField(field: unknown): boolean {
  if (isObject(field))
    return isKnownScalar(field, factsOf(field)) && scalarText(field) !== undefined;
  return typeof field === 'boolean' || scalarText(field) !== undefined;
}

function isInKey(field: unknown, key: Key): boolean {
  // Routes supply strings and databases numbers. Parsing is cheaper than formatting.
  if (field === key || (typeof field === 'number' && field === Number(key))) return true;
  const text = isScalarField(field) ? scalarText(field) : undefined;
  if (text === undefined) return false;
  const [part, whole] = [foldUuids(text), foldUuids(String(key))];
  return isEncoded(key) ? whole.includes(JSON.stringify(part)) : whole === part;
}

function kindOf(value: unknown): string {
  return isObject(value) ? className(value) : typeof value;
}

const NO_FIELDS: Fields = {};

/** Stands for an accessor's value, which is not asked for. */
const PRESENT = Symbol('present');

/** A value's fields. A class with a `toJSON()` may keep them one level down, as an active record does. */
function dataOf(value: unknown): Fields {
  if (!isObject(value)) return NO_FIELDS;
  const facts = factsOf(value);
  if (facts.builtIn !== 'Object' || hasMethod(facts, Symbol.iterator, value)) return NO_FIELDS;
  const columns = columnsOfRecord(value);
  const data = ownFields(columns ?? value, PRESENT);
  if (columns !== undefined || !facts.members.has('toJSON')) return data;
  for (const [name, field] of Object.entries(data)) {
    if (!isObject(field) || !isPlain(factsOf(field))) continue;
    for (const [inner, part] of Object.entries(ownFields(field, PRESENT)))
      data[`${name}.${inner}`] = part;
  }
  return data;
}

/** Whether only its own code could tell which fields it has. */
function hidesItsData(value: object): boolean {
  const facts = factsOf(value);
  if (isProxy(value) || typeof ownField(value, 'toJSON') === 'function') return true;
  return facts.hasPrivateState && facts.members.has('toJSON') && !isKnownScalar(value, facts);
}
