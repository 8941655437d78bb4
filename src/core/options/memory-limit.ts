import { check } from './checks.js';

/** Bytes, or a number with a unit: `'512kb'`, `'200mb'`, `'1.5gb'`. `null` is no bound. */
export type MemoryLimit = number | string | null;

const UNITS = ['b', 'kb', 'mb', 'gb'];
const DEFAULT_SHARE_OF_HEAP = 1 / 4;

interface HeapHost {
  process?: {
    getBuiltinModule?(id: string): { getHeapStatistics(): { heap_size_limit: number } };
  };
}

export const MEMORY_LIMIT = check(
  "bytes (more than 0), a size such as '200mb', or null for no bound",
  (value) => toBytes(value) > 0,
);

/** A limit in bytes, or NaN if it is invalid. */
export function toBytes(limit: unknown): number {
  if (limit === null || typeof limit === 'number') return limit ?? Infinity;
  const match =
    typeof limit === 'string' && /^(\d+(?:\.\d+)?) ?([kmg]?b)?$/.exec(limit.toLowerCase());
  return match ? Number(match[1]) * 1024 ** UNITS.indexOf(match[2] ?? 'b') : NaN;
}

/** A quarter of the heap's limit in Node, and no bound elsewhere. */
export function defaultMemoryLimit(): number {
  const v8 = (globalThis as HeapHost).process?.getBuiltinModule?.('node:v8');
  return (v8?.getHeapStatistics().heap_size_limit ?? Infinity) * DEFAULT_SHARE_OF_HEAP;
}
