import { isObject, tagOf } from './classes.js';

/** Deep enough for a page of entities with relations, and short of the connections that an ORM's objects lead to. */
const MAX_DEPTH = 4;

type Fields = Record<string | symbol, unknown>;

/** What an object is, in words, if using it uses it up. */
export function oneUseKind(value: object): string | undefined {
  const has = (method: string | symbol): boolean => typeof (value as Fields)[method] === 'function';
  if (has('subscribe') && has('pipe')) return 'an Observable';
  if ((has('on') && (has('pipe') || has('write'))) || has('getReader') || has('getWriter'))
    return 'a stream';
  if (has('getStream')) return 'a StreamableFile';
  if (has('arrayBuffer') && 'bodyUsed' in value) return 'a Request or Response';
  return has(Symbol.asyncIterator) || (has('next') && has(Symbol.iterator))
    ? 'an iterator'
    : undefined;
}

/** The first thing in a result that can be used only once, in words. */
export function findOneUse(value: unknown, depth = 0, seen?: Set<object>): string | undefined {
  if (!isObject(value) || ArrayBuffer.isView(value) || seen?.has(value)) return undefined;
  const isList = Array.isArray(value);
  const kind = isList ? undefined : oneUseKind(value);
  if (kind !== undefined || depth === MAX_DEPTH) return kind;
  const isCollection = !isList && 'size' in value && /^(Map|Set)$/.test(tagOf(value));
  const parts = isList
    ? value
    : isCollection
      ? (value as Set<unknown>).values()
      : Object.values(value);
  let visited = seen;
  for (const part of parts) {
    if (!isObject(part)) continue;
    const found = findOneUse(part, depth + 1, (visited ??= new Set()).add(value));
    if (found !== undefined) return found;
  }
  return undefined;
}
