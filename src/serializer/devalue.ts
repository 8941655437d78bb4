import { parse, stringify } from 'devalue';
import type { Serializer } from '../core/store/serializer.js';

/*
 * devalue carries dates, bigints, maps, sets and cycles, and its `parse` runs no code. The build
 * bundles it into this module, so the package has no dependency and also works as CommonJS.
 */

function isClassInstance(value: unknown): value is object {
  if (Object.prototype.toString.call(value) !== '[object Object]') return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

const reducers = {
  Instance: (value: unknown): unknown => isClassInstance(value) && { ...value },
  // A small Buffer is a view of a shared pool, whose other bytes must not be stored with it.
  Buffer: (value: unknown): unknown =>
    typeof Buffer === 'function' && Buffer.isBuffer(value) && [value.toString('base64')],
};

const revivers = {
  Instance: (fields: unknown): unknown => fields,
  Buffer: ([base64]: [string]): unknown => Buffer.from(base64, 'base64'),
};

export const devalueSerializer: Serializer = {
  stringify: (value) => stringify(value, reducers),
  parse: (text) => parse(text, revivers) as unknown,
};
