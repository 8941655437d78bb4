/* Estimates of memory, as measured on Node 20. */
import { isObject, isProxy } from './reflection.js';

export const OBJECT_BYTES = 40;
export const DATE_BYTES = 70;
export const FIELD_BYTES = 8;
/** An object's place in a `CopyPlan`. */
export const STEP_BYTES = 50;
/** What is shared, and cannot be looked into. */
export const UNSEEN_BYTES = 200;
/** What Mongoose keeps beside a document's data. */
export const DOCUMENT_BYTES = 1000;
const TEXT_BYTES = 20;
/** A fraction takes 16 more in an object, and nothing more in an array of numbers. */
const NUMBER_BYTES = 7;
/** A name that is data, such as a UUID, is not shared with other objects, and nor is its object's layout. */
const NAME_BYTES = 60;
const MOST_FIELDS = 100;
const LONGEST_FIELD_NAME = 23;
const SHORT_TEXT = 64;
const WIDE = /[\u0100-\uffff]/;
/** So many objects are measured inside one that is shared. It may lead to half of the app. */
const MOST_MEASURED = 200;

/** The memory of a value that is no object, beside the field that holds it. */
export function bytesOfScalar(value: unknown): number {
  if (typeof value !== 'string')
    return typeof value === 'number' && (value | 0) !== value ? NUMBER_BYTES : 0;
  // V8 answers at once for a text that it keeps in one byte for each character.
  return TEXT_BYTES + value.length * (value.length > SHORT_TEXT && WIDE.test(value) ? 2 : 1);
}

/** The memory of an object's fields, without their values. */
export function bytesOfFields(names: readonly PropertyKey[]): number {
  let bytes = FIELD_BYTES * names.length;
  for (const name of names)
    if (
      typeof name === 'string' &&
      (names.length > MOST_FIELDS || name.length > LONGEST_FIELD_NAME)
    )
      bytes += NAME_BYTES + name.length;
  return bytes;
}

/** A rough measure of what an object holds, for one that the walk does not enter. Runs none of its code. */
export function bytesWithin(root: unknown): number {
  const found = new Set([root]);
  let bytes = 0;
  for (const object of found) {
    if (!isObject(object) || isProxy(object)) continue;
    bytes += OBJECT_BYTES;
    if (ArrayBuffer.isView(object)) {
      bytes += object.byteLength;
      continue;
    }
    for (const name of Object.keys(object)) {
      const value: unknown = Object.getOwnPropertyDescriptor(object, name)?.value;
      bytes += FIELD_BYTES + bytesOfScalar(value);
      if (isObject(value) && found.size < MOST_MEASURED) found.add(value);
    }
  }
  return bytes;
}
