import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { type ClassFacts, factsOf, hasMethod, isPlain } from './classes.js';
import { isEmitterClass } from './libraries.js';
import { isObject, isProxy } from './reflection.js';

const WEB_STREAMS = ['ReadableStream', 'WritableStream', 'TransformStream'];

/**
 * Describes an object that can be consumed only once, such as 'a stream'. Otherwise undefined.
 * It goes by protocols and classes, since an entity may well have a method `getWriter` or `next`.
 * @param instance - Given if its own methods count too.
 */
export function singleUseKind(facts: ClassFacts, instance?: object): string | undefined {
  const has = (name: PropertyKey): boolean => hasMethod(facts, name, instance);
  if (isEmitterClass(facts) && (has('pipe') || has('write'))) return 'a stream';
  if (
    facts.lineage.some((name) => WEB_STREAMS.includes(name)) &&
    facts.members.has(Symbol.toStringTag)
  )
    return 'a stream';
  if (has('subscribe') && has('pipe') && (has('lift') || has('@@observable')))
    return 'an Observable';
  if (has('arrayBuffer') && facts.members.get('bodyUsed')?.get) return 'a Request or Response';
  return has(Symbol.asyncIterator) || (has('next') && has(Symbol.iterator))
    ? 'an iterator'
    : undefined;
}

/** Why a value cannot be kept, if it or one of its own fields can be consumed only once, as a `StreamableFile`'s can. */
export function singleUseAtTop(value: unknown): Reason | undefined {
  if (!isObject(value) || Array.isArray(value) || ArrayBuffer.isView(value) || isProxy(value))
    return undefined;
  let kind = kindOfPart(value);
  for (const name of Object.keys(value)) {
    const part: unknown = Object.getOwnPropertyDescriptor(value, name)?.value;
    if (isObject(part) && !isProxy(part)) kind ??= kindOfPart(part);
  }
  return kind === undefined ? undefined : REASONS.singleUse(kind);
}

/** Each kind has one of these members, and `in` is far quicker than a look at the class. */
function kindOfPart(part: object): string | undefined {
  const isSuspect =
    'pipe' in part ||
    'write' in part ||
    'arrayBuffer' in part ||
    'next' in part ||
    Symbol.asyncIterator in part ||
    Symbol.toStringTag in part;
  if (!isSuspect) return undefined;
  const facts = factsOf(part);
  return isPlain(facts) && !(Symbol.asyncIterator in part) && !('next' in part)
    ? undefined
    : singleUseKind(facts, part);
}
