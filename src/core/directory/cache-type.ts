import { type Entry, NONE } from '../entries/entry.js';
import type { EntryTable } from '../entries/entry-table.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Key } from '../keys/key-text.js';
import { EVERYTHING, Names } from '../keys/names.js';
import type { CacheOptions } from '../options/cache-options.js';
import type { KeySource, Settings } from '../options/settings.js';
import { LoadedShape } from './loaded-shape.js';
import { Refreshes } from './refreshes.js';

/** One type's entries, and what the registry has learnt about how the type is used. */
export class CacheType {
  /** How errors name the type. */
  readonly label: string;
  readonly keys: KeySpace;
  readonly names: Names;
  /** The options of its definition, once it has one. */
  definition: CacheOptions | undefined = undefined;
  usesTags = false;
  hasVariants = false;
  /** Whether a load has read a variant that its own key does not keep apart. */
  hasConditions = false;
  /** When its source failed, if that was the last that came of asking it. */
  failedAt: number | undefined = undefined;
  readonly refreshes = new Refreshes();
  readonly shape = new LoadedShape();
  /** The names of its alternate keys, the methods' own included. `undefined` stands for unnamed. */
  readonly keyNames = new Set<string | undefined>();

  constructor(
    readonly name: string,
    readonly table: EntryTable,
  ) {
    this.label = labelOf(name);
    this.keys = table.keys;
    this.names = new Names(name);
    this.learn(table.settings);
  }

  get settings(): Settings {
    return this.table.settings;
  }

  /** Notes the kinds of keys and tags that the type, a method or a call may give to entries. */
  learn(rules: {
    readonly alternateKeys?: readonly KeySource[];
    readonly tags?: unknown;
    readonly vary?: unknown;
  }): void {
    if (rules.tags !== undefined) this.usesTags = true;
    if (rules.vary !== undefined) this.hasVariants = true;
    for (const { name } of rules.alternateKeys ?? []) this.keyNames.add(name);
  }

  /** Notes what a load gave. The first is also the judge of the puts before it, and may remove them. */
  learnFromLoad({ key }: Entry, value: unknown): void {
    const { shape, table } = this;
    const isFirst = !shape.isKnown;
    try {
      shape.learn(this.keys.bare(key), value);
      if (isFirst)
        table.removeAll(
          table.entries().filter((entry) => shape.rejects(entry)),
          'set',
        );
    } catch {
      // A `toJSON()` that throws teaches nothing, and must not fail the call.
    }
  }

  /** The keys that an entry was given by hand. */
  givenKeysOf(entry: Entry | undefined): readonly Key[] {
    const given = entry?.givenKeys() ?? NONE;
    return given.length === 0 ? NONE : given.map((key) => this.keys.parse(key));
  }

  /** The names that find an entry, the primary key's first. */
  keyNamesOf({ key, details }: Entry): string[] {
    return [this.names.key(key), ...details.aliases.map((a) => this.names.key(a.key, a.name))];
  }

  /** The names whose writing makes an entry old. */
  namesOf(entry: Entry): string[] {
    return [EVERYTHING, this.names.all, ...this.keyNamesOf(entry), ...entry.details.marks];
  }

  /**
   * The writes, beside those of its key, that make a "not found" old. Any write may have given an
   * entity the alternate key that was missing.
   */
  marksOfEmpty(by: string | undefined): string[] {
    const maybeAlternate = by !== undefined || this.keyNames.has(undefined);
    return [maybeAlternate ? this.names.anyWrite : this.names.unknownKey];
  }

  /** The names whose writing concerns whatever a lookup finds. */
  namesOfLookup(key: Key, by: string | undefined): string[] {
    return [
      EVERYTHING,
      this.names.all,
      this.names.key(key, by),
      ...this.names.otherSpellings(key, by),
    ];
  }
}

export function labelOf(type: string): string {
  return `Cache '${type}'`;
}
