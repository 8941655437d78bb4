import { CacheKeyError, OversizedKeyError } from '../errors.js';

const MAX_BYTES = 64 * 1024;
const MAX_DEPTH = 32;
/** No string of this length can be too long: UTF-8 takes at most three bytes for each unit. */
export const SURELY_SHORT = Math.floor(MAX_BYTES / 3);
/** Starts every structural key. A string that starts with it is itself encoded as a structure. */
const STRUCTURE = '\u0000~';

/**
 * Any key as text, which equal keys share and no others do. Messages and stores carry this text.
 * @param where - The type, class or method that an error names.
 */
export function keyText(key: unknown, where: string): string {
  let text = scalarText(key);
  if (text === undefined || text.startsWith(STRUCTURE)) {
    text = STRUCTURE + new StructureEncoder(where).encode(key);
  }
  if (text.length > SURELY_SHORT && new TextEncoder().encode(text).length > MAX_BYTES) {
    throw oversized(where);
  }
  return text;
}

/** Whether a key is some other value's encoding, and so must not be found by the same string. */
export function isEncoded(key: unknown): boolean {
  return typeof key === 'string' && key.charCodeAt(0) === 0;
}

/** A text that no key has: after the marker, a structure never goes on with a space. */
export function reservedText(name: string): string {
  return `${STRUCTURE} ${name}`;
}

/** The text of a string, a number, or an object that stands for one, such as a `Date`. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  const toJSON = (value as { toJSON?: unknown } | null | undefined)?.toJSON;
  if (typeof toJSON !== 'function' || ArrayBuffer.isView(value)) return undefined;
  const json: unknown = toJSON.call(value);
  return typeof json === 'string' || typeof json === 'number' ? String(json) : undefined;
}

function oversized(where: string): OversizedKeyError {
  return new OversizedKeyError(
    `${where}: a key is longer than 64 KiB or deeper than ${MAX_DEPTH} levels. Use a smaller key.`,
  );
}

/** Writes a value as text that no different value shares: strings are quoted, the rest nests. */
class StructureEncoder {
  private readonly path: object[] = [];
  private spent = 0;

  constructor(private readonly where: string) {}

  encode(value: unknown): string {
    const text = scalarText(value);
    this.spend(text === undefined ? 1 : text.length + 1);
    if (text !== undefined) return JSON.stringify(text);
    if (value === null || value === undefined || typeof value === 'boolean') return String(value);
    if (typeof value !== 'object') throw this.unusable(`a ${typeof value}`);
    if (this.path.includes(value)) throw this.unusable('a cycle');
    if (this.path.push(value) > MAX_DEPTH) throw oversized(this.where);
    const encoded = this.encodeObject(value);
    this.path.pop();
    return encoded;
  }

  private encodeObject(value: object): string {
    if (typeof (value as PromiseLike<unknown>).then === 'function')
      throw this.unusable('a promise');
    const isVisible = (symbol: symbol): boolean =>
      Object.prototype.propertyIsEnumerable.call(value, symbol);
    if (Object.getOwnPropertySymbols(value).some(isVisible)) {
      throw this.unusable('a symbol-keyed property');
    }
    const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string } } | null;
    const className = prototype?.constructor?.name ?? 'Object';
    const label = className === 'Object' || className === 'Array' ? '' : JSON.stringify(className);
    return label + (this.encodeCollection(value) ?? this.encodeFields(value, className));
  }

  /** Kinds are told by tag, not by `instanceof`, which fails across realms such as Jest's. */
  private encodeCollection(value: object): string | undefined {
    if (Array.isArray(value)) return `[${this.encodeEach(value).join()}]`;
    if (ArrayBuffer.isView(value)) {
      return this.encodeBytes(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    }
    switch (Object.prototype.toString.call(value)) {
      case '[object ArrayBuffer]':
        return this.encodeBytes(new Uint8Array(value as ArrayBuffer));
      case '[object Map]':
      case '[object Set]':
        return `(${this.encodeEach(value as Iterable<unknown>)
          .sort()
          .join()})`;
      default:
        return undefined;
    }
  }

  private encodeEach(items: Iterable<unknown>): string[] {
    const encoded: string[] = [];
    for (const item of items) encoded.push(this.encode(item));
    return encoded;
  }

  private encodeBytes(bytes: Uint8Array): string {
    this.spend(bytes.length);
    return `<${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))}>`;
  }

  private encodeFields(value: object, className: string): string {
    const names = Object.keys(value).sort();
    const prototype: unknown = Object.getPrototypeOf(value);
    const isPlain = prototype === null || Object.getPrototypeOf(prototype) === null;
    if (names.length === 0 && !isPlain) {
      throw this.unusable(`an instance of ${className} with no visible fields`);
    }
    let fields = '';
    for (const name of names) {
      const field = (value as Record<string, unknown>)[name];
      if (field !== undefined) fields += `${this.encode(name)}:${this.encode(field)},`;
    }
    return `{${fields}}`;
  }

  /** Stops early, so that a huge or much-repeated structure costs no more than the limit. */
  private spend(length: number): void {
    this.spent += length;
    if (this.spent > MAX_BYTES) throw oversized(this.where);
  }

  private unusable(what: string): CacheKeyError {
    return new CacheKeyError(
      `${this.where}: ${what} cannot be part of a key. Use plain data, or derive it with a \`key\` function.`,
    );
  }
}
