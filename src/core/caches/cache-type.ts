import { EVERYTHING, TypeNames } from '../dependencies/names.js';
import type { KeySpace } from '../keys/key-space.js';
import type { Key } from '../keys/key-text.js';
import type { CacheOptions } from '../options/cache-options.js';
import type { CacheSettings, KeySource } from '../options/settings.js';
import type { EntryTable } from '../storage/entry-table.js';
import { type Entry, EntryDetails, PLAIN } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { LoadedFields } from './loaded-fields.js';
import { Refreshes } from './refreshes.js';

type MethodRules = Pick<CacheOptions<unknown>, 'tags' | 'ttl'> & {
  readonly alternateKeys?: readonly KeySource[];
};

/** One type's entries, and what the registry has learnt about how the type is used. */
export class CacheType {
  /** How errors name the type. */
  readonly label: string;
  readonly keys: KeySpace;
  readonly names: TypeNames;
  /** The options of its definition, once it has one. */
  definition: CacheOptions | undefined = undefined;
  hasMethods = false;
  usesTags = false;
  hasVariants = false;
  /** Whether any load depended on a `vary` result that is not part of its own key. */
  hasConditions = false;
  /** It belongs to one method, and has that one's name. Another process may have another class of that name. */
  isOwn = false;
  /** When its source last failed, unless a load has succeeded since. */
  failedAt: number | undefined = undefined;
  /** The tags and ttls that its cached methods give to their own results. */
  readonly methodRules: MethodRules[] = [];
  /** The `vary` functions of its cached methods, each with the name of the first method that has it. */
  readonly methodVaries = new Map<() => unknown, string>();
  readonly refreshes = new Refreshes();
  readonly loadedFields = new LoadedFields();
  /** The names of its alternate keys, the methods' own included. `undefined` stands for unnamed. */
  readonly keyNames = new Set<string | undefined>();
  private lastDetails = PLAIN;

  constructor(
    readonly name: string,
    readonly table: EntryTable,
  ) {
    this.label = labelOf(name);
    this.keys = table.keys;
    this.names = new TypeNames(name);
    this.learn(table.settings);
  }

  get settings(): CacheSettings {
    return this.table.settings;
  }

  /** The details of an entry that has nothing but a ttl. */
  detailsWith(ttl: number): EntryDetails {
    if (ttl === Infinity) return PLAIN;
    if (ttl !== this.lastDetails.ttl)
      this.lastDetails = new EntryDetails(this.name, ttl, 0, NONE, NONE);
    return this.lastDetails;
  }

  /** Records which alternate keys, tags and variants the type, a method or a call may use. */
  learn(rules: {
    readonly alternateKeys?: readonly KeySource[];
    readonly tags?: unknown;
    readonly vary?: unknown;
  }): void {
    if (rules.tags !== undefined) this.usesTags = true;
    if (rules.vary !== undefined) this.hasVariants = true;
    for (const { name } of rules.alternateKeys ?? []) this.keyNames.add(name);
  }

  /** Registers a cached method's keys, tags, ttl and `vary`. */
  addMethod(where: string, rules: MethodRules, vary: (() => unknown) | undefined): void {
    const { methodVaries } = this;
    this.hasMethods = true;
    this.learn({ ...rules, vary });
    if (rules.tags !== undefined || rules.ttl !== undefined) this.methodRules.push(rules);
    if (vary === undefined || vary === this.settings.vary || methodVaries.has(vary)) return;
    // Two classes may have the same name.
    const isTaken = [...methodVaries.values()].includes(where);
    methodVaries.set(vary, isTaken ? `${where} ${methodVaries.size}` : where);
  }

  /** Learns a loaded value's fields. The first load also removes earlier puts that lack them. */
  learnFromLoad({ key, value, details }: Entry, isFlat = false): void {
    const { loadedFields, table } = this;
    if (details.dependencies?.variants.length) this.hasConditions = true;
    const isFirst = !loadedFields.isKnown;
    loadedFields.learn(this.keys.bare(key), value, isFlat);
    if (isFirst && loadedFields.hasHadUnjudged)
      table.removeAll(
        table.entries().filter((entry) => loadedFields.rejects(entry)),
        'set',
      );
  }

  /** The alternate keys that were passed explicitly with an entry, not derived from its value. */
  givenKeysOf(entry: Entry | undefined): readonly Key[] {
    const given = entry?.givenKeys() ?? NONE;
    return given.length === 0 ? NONE : given.map((key) => this.keys.parse(key));
  }

  /** The dependency names of an entry's keys, starting with the primary key's. */
  keyNamesOf({ key, details }: Entry): string[] {
    return [this.names.key(key), ...details.aliases.map((a) => this.names.key(a.key, a.name))];
  }

  /** All names whose writing makes an entry stale. */
  namesOf(entry: Entry): string[] {
    return [EVERYTHING, this.names.all, ...this.keyNamesOf(entry), ...entry.details.names];
  }

  /**
   * The names that a "not found" depends on besides its key's. If it was looked up by an alternate
   * key, any write of the type may have given that key to an entity.
   */
  namesOfEmpty(by: string | undefined): string[] {
    const maybeAlternate = by !== undefined || this.keyNames.has(undefined);
    return [maybeAlternate ? this.names.anyWrite : this.names.unknownKey];
  }

  /** The names that any result of this lookup depends on. */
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
