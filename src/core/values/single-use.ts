import { type Fields, isObject, tagOf } from './classes.js';

/** Deep enough for a page of entities with relations, but not to reach an ORM's connections. */
const MAX_DEPTH = 4;

/** Describes an object that can be consumed only once, such as 'a stream'. Otherwise undefined. */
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

/** Describes the first single-use object inside a result, if any. Never throws. */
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
