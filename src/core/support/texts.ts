/** V8 copies a shorter part of a text. */
const SHORTEST_SLICE = 13;

/** A text in memory of its own. What `slice` or a pattern gives would keep the whole of its source alive. */
export function unsliced<T>(value: T): T {
  if (typeof value !== 'string' || value.length < SHORTEST_SLICE) return value;
  return [value[0], value.slice(1)].join('') as T;
}

/** Two texts as one, in memory of its own. What `+` gives would keep both alive, and so their sources. */
export function concatenated(start: string, end: string | number): string {
  return [start, end].join('');
}

/** Does `unsliced` to each text in a copy whose fields are all ordinary. */
export function withUnslicedTexts<T extends object>(copy: T): T {
  const fields = copy as Record<string | number, unknown>;
  for (const name of Array.isArray(copy) ? copy.keys() : Object.keys(copy))
    if (typeof fields[name] === 'string') fields[name] = unsliced(fields[name]);
  return copy;
}
