import { type Fields, isObject, tagOf } from './classes.js';

/** Deep enough for a page of entities with relations, and short of the connections that an ORM's objects lead to. */
const MAX_DEPTH = 4;

/** What an object is, in words, if using it uses it up. */
export function singleUseKind(value: object): string | undefined {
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

/** The first thing in a result that can be used only once, in words. It never throws. */
export function findSingleUse(value: unknown): string | undefined {
  try {
    return search(value, 0, undefined);
  } catch {
    return 'a getter or proxy that throws, and may hide something';
  }
}

function search(value: unknown, depth: number, seen: Set<object> | undefined): string | undefined {
  if (!isObject(value) || seen?.has(value)) return undefined;
  if (isFlatRecord(value) || ArrayBuffer.isView(value)) return undefined;
  const isList = Array.isArray(value);
  const kind = isList ? undefined : singleUseKind(value);
  if (kind !== undefined || depth === MAX_DEPTH) return kind;
  const isCollection = !isList && 'size' in value && /^(Map|Set)$/.test(tagOf(value));
  const parts = isList
    ? value
    : isCollection
      ? (value as Set<unknown>).values()
      : Object.values(value);
  const visited = (seen ?? new Set()).add(value);
  for (const part of parts) {
    const found = search(part, depth + 1, visited);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** The commonest result, which needs no closer look. */
function isFlatRecord(value: object): boolean {
  if (Object.getPrototypeOf(value) !== Object.prototype || Symbol.asyncIterator in value)
    return false;
  for (const name in value) {
    const field = (value as Fields)[name];
    if (isObject(field) || typeof field === 'function') return false;
  }
  return true;
}
