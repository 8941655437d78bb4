import type { Findings } from './findings.js';

/** Measured on Node 20, with a share for the plans that are made from the findings later. */
const BASE_BYTES = 2000;
const OBJECT_BYTES = 60;
const PART_BYTES = 18;
/** These lead to what belongs to the catalog. */
const SHARED = new Set(['relation', 'column', 'table', 'named', 'visits', 'casts']);

/** An estimate of the memory that the findings of a statement hold. It grows with the columns of its tables and views, not with its text. */
export function bytesOfFindings(findings: Findings): number {
  const objects = new Set<object>([findings]);
  let bytes = BASE_BYTES;
  const add = (part: unknown): void => {
    bytes += PART_BYTES;
    if (typeof part === 'object' && part !== null) objects.add(part);
  };
  for (const object of objects) {
    bytes += OBJECT_BYTES;
    if (Symbol.iterator in object) for (const part of object as Iterable<unknown>) add(part);
    else
      for (const [name, part] of Object.entries(object)) add(SHARED.has(name) ? undefined : part);
  }
  return bytes;
}
