import { foldUuids, isEncoded, type Key, reservedText } from '../keys/key-text.js';
import { splitKey } from '../keys/variants.js';
import { concatenated } from '../support/texts.js';

/*
 * A name is a string that identifies something writable: a key, a tag, a whole type. A value
 * depends on names and a write touches names; if they have one in common, the value is stale.
 * Stores keep names, so their spelling is part of the stored format.
 */

/** Touched when every cache is emptied. */
export const EVERYTHING = '*';
/** Touched by every tag invalidation. */
export const ANY_TAG = '?';

/** Touched whenever a transaction fails. */
export const ANY_FAILURE = '!';
/** Every load that read the database depends on this. A write of unknown tables touches it. */
export const DATABASE = '@';
/** In a database dependency name, ends the prefix that identifies the whole table. */
export const GROUP_END = '\u0001';

const NO_NAMES: readonly string[] = [];

export function tagName(tag: string): string {
  return concatenated('#', tag);
}

export function isTagName(name: string): boolean {
  return name[0] === '#';
}

/** What an open transaction has loaded depends on this name, which is touched if it fails. */
export function transactionName(id: number): string {
  return `${ANY_FAILURE}${id}`;
}

const TYPE = /^"(?:[^"\\]|\\.)*"/;

/** The coarser name, such as a whole table's, that every write of `name` also touches. */
export function groupOf(name: string): string {
  if (name.startsWith(DATABASE)) return name.slice(0, name.indexOf(GROUP_END) + 1) || name;
  if (name.startsWith(ANY_FAILURE)) return ANY_FAILURE;
  const type = TYPE.exec(name);
  return type === null ? (isTagName(name) ? ANY_TAG : name) : `${type[0]}+`;
}

/** A name's text for `explain`. Undefined if it is implied, or a database watcher describes it. */
export function describeName(name: string): string | undefined {
  if (isTagName(name)) return `tag ${name.slice(1)}`;
  const [type] = TYPE.exec(name) ?? [];
  if (type === undefined) return name === ANY_TAG ? 'any tag' : undefined;
  const [rest, label] = [name.slice(type.length), JSON.parse(type) as string];
  if (rest.length === 1 && rest !== ':') return rest === '+' ? `any write of ${label}` : undefined;
  const [by = ''] = TYPE.exec(rest) ?? [];
  const key = rest.slice(by.length + 1);
  if (key.startsWith(reservedText(''))) return undefined;
  return `${label} ${by === '' ? 'key' : (JSON.parse(by) as string)} ${isEncoded(key) ? key.slice(2) : key}`;
}

/** Builds the dependency names of one cache type. */
export class TypeNames {
  /** Touched when the type is emptied. */
  readonly all: string;
  /** Touched by every write of the type. */
  readonly anyWrite: string;
  /** Touched by a write that cannot say which primary key it concerns. */
  readonly unknownKey: string;
  private readonly prefix: string;
  /** The name prefix for each kind of key, by `by`. */
  private readonly spaces = new Map<string | undefined, string>();

  constructor(type: string) {
    this.prefix = JSON.stringify(type);
    this.all = `${this.prefix}*`;
    this.anyWrite = `${this.prefix}+`;
    this.unknownKey = `${this.prefix}?`;
  }

  /** The names of a key without its variant and with lower-case UUIDs, where those differ. */
  otherSpellings(key: Key, by?: string): readonly string[] {
    if (typeof key === 'number') return NO_NAMES;
    const bare = isEncoded(key) ? splitKey(key).key : key;
    const folded = foldUuids(bare);
    if (folded === key) return NO_NAMES;
    return [...new Set([bare, folded])]
      .filter((other) => other !== key)
      .map((other) => this.key(other, by));
  }

  /** Appends every name that a write of this key touches to `names`, and returns that array. */
  spell(key: Key, by: string | undefined, names: string[]): string[] {
    names.push(this.key(key, by));
    for (const other of this.otherSpellings(key, by)) names.push(other);
    return names;
  }

  /** @param by - The alternate key's name. Undefined for primary and unnamed keys alike. */
  key(key: Key, by?: string): string {
    let start = this.spaces.get(by);
    if (start === undefined) {
      this.spaces.set(by, (start = `${this.prefix}${by === undefined ? '' : JSON.stringify(by)}:`));
    }
    return concatenated(start, key);
  }
}
