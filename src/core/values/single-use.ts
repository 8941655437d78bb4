import { type ClassFacts, hasMethod } from './classes.js';
import { isEmitterClass } from './libraries.js';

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
