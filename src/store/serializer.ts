import { parse, stringify } from 'devalue';

import { factsOf } from '../core/values/classes.js';
import { isObject, isProxy } from '../core/values/reflection.js';

/*
 * devalue carries dates, bigints, maps, sets and cycles, and its `parse` runs no code. The build
 * bundles it into this module, so the package has no dependency and also works as CommonJS.
 */

function isClassInstance(value: object): boolean {
  const facts = factsOf(value);
  return facts.builtIn === 'Object' && !facts.isBuiltIn && !facts.members.has(Symbol.toStringTag);
}

/** devalue would run these. It gives each value to the reducers before it looks inside. */
function hasCodeOfItsOwn(value: object): boolean {
  if (ArrayBuffer.isView(value)) return false;
  if (isProxy(value) || factsOf(value).members.get(Symbol.toStringTag)?.get) return true;
  return Object.keys(value).some((name) => Object.getOwnPropertyDescriptor(value, name)?.get);
}

const reducers = {
  Instance(value: unknown): unknown {
    if (!isObject(value)) return false;
    if (hasCodeOfItsOwn(value)) throw new TypeError('A proxy or a getter cannot be stored.');
    return isClassInstance(value) && { ...value };
  },
  // A small Buffer is a view of a shared pool, whose other bytes must not be stored with it.
  Buffer: (value: unknown): unknown =>
    typeof Buffer === 'function' && Buffer.isBuffer(value) && [value.toString('base64')],
};

const revivers = {
  Instance: (fields: unknown): unknown => fields,
  Buffer: ([base64]: [string]): unknown => Buffer.from(base64, 'base64'),
};

/** Writes a class instance as a plain object, and throws for what it cannot write. */
export function serialize(value: unknown): string {
  return stringify(value, reducers);
}

export function deserialize(text: string): unknown {
  return parse(text, revivers);
}
