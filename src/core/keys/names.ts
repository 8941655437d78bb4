import { foldUuids, isEncoded, type Key } from './key-text.js';
import { splitKey } from './variants.js';

/*
 * A name is what a write and a value can have in common: a key, a tag, a whole type. A write
 * touches names, a value depends on names, and the write wins where they meet. Stores keep names,
 * so their spelling is part of the stored format.
 */

/** Touched when every cache is emptied. */
export const EVERYTHING = '*';
/** Touched by every tag invalidation. */
export const ANY_TAG = '?';

const NO_NAMES: readonly string[] = [];

export function tagName(tag: string): string {
  return `#${tag}`;
}

export function isTagName(name: string): boolean {
  return name.startsWith('#');
}

/** The names of one type. */
export class Names {
  /** Touched when the type is emptied. */
  readonly all: string;
  /** Touched by every write of the type. */
  readonly anyWrite: string;
  /** Touched by a write that cannot say which primary key it concerns. */
  readonly unknownKey: string;
  private readonly prefix: string;
  /** How the names of each space of keys start. */
  private readonly spaces = new Map<string | undefined, string>();

  constructor(type: string) {
    this.prefix = JSON.stringify(type);
    this.all = `${this.prefix}*`;
    this.anyWrite = `${this.prefix}+`;
    this.unknownKey = `${this.prefix}?`;
  }

  /** The names by which a write reaches a key that it does not spell: in another variant, or letter case. */
  otherSpellings(key: Key, by?: string): readonly string[] {
    if (typeof key === 'number') return NO_NAMES;
    const bare = isEncoded(key) ? splitKey(key).key : key;
    const folded = foldUuids(bare);
    if (folded === key) return NO_NAMES;
    return [...new Set([bare, folded])]
      .filter((other) => other !== key)
      .map((other) => this.key(other, by));
  }

  /** @param by - The alternate key's name. Primary and unnamed keys share a space, and have none. */
  key(key: Key, by?: string): string {
    let start = this.spaces.get(by);
    if (start === undefined) {
      this.spaces.set(by, (start = `${this.prefix}${by === undefined ? '' : JSON.stringify(by)}:`));
    }
    return start + key;
  }
}
