import { TypeNames } from '../dependencies/names.js';
import { CacheConfigError } from '../errors.js';
import type { CacheOptions } from '../options/cache-options.js';
import { checkOptions, checkTypeName } from '../options/checks.js';
import { CACHE_OPTIONS, CacheSettings, type RegistrySettings } from '../options/settings.js';
import { DependencyIndex } from '../storage/dependency-index.js';
import { EntryTable, type TableServices } from '../storage/entry-table.js';
import { NONE } from '../support/none.js';
import { SetMap } from '../support/set-map.js';
import { CacheType, labelOf } from './cache-type.js';

/** Creates and defines a registry's types, and resolves their `invalidatedBy` relations. */
export class TypeDirectory {
  readonly byName = new DependencyIndex();
  /** Whether any type is tracked. */
  tracks = false;
  private readonly types = new Map<string, CacheType>();
  /** The types with an `invalidatedBy`, under the `anyWrite` name of each type that it lists. */
  private readonly followers = new SetMap<string, CacheType>();
  private readonly dependents = new Map<string, readonly CacheType[]>();

  /** @param admit - Checks a type's settings before they apply, and throws to refuse them. */
  constructor(
    private readonly defaults: CacheOptions,
    readonly registry: RegistrySettings,
    private readonly services: Omit<TableServices, 'byName'>,
    private readonly admit: (name: string, settings: CacheSettings) => void,
  ) {
    this.defaults = checkOptions('`defaults`', defaults, CACHE_OPTIONS);
  }

  all(): Iterable<CacheType> {
    return this.types.values();
  }

  /** The types whose entries may have tags. */
  tagged(): CacheType[] {
    return [...this.types.values()].filter((type) => type.usesTags);
  }

  find(name: string): CacheType | undefined {
    return this.types.get(name);
  }

  /** The type of this name, made with the defaults if it is new. */
  get(name: string): CacheType {
    return this.types.get(name) ?? this.create(name, {});
  }

  /** A type that was in use before its definition loses its entries. */
  define(name: string, options: CacheOptions): CacheType {
    const checked = checkOptions(labelOf(name), options, CACHE_OPTIONS);
    const known = this.types.get(name);
    if (known?.definition !== undefined)
      throw new CacheConfigError(`${known.label} is defined twice. Keep its options in one place.`);
    const type = this.configure(name, checked);
    type.definition = options;
    return type;
  }

  /** Adds checked options to those that a type has, and drops its entries. */
  configure(name: string, options: CacheOptions): CacheType {
    const type = this.types.get(name);
    if (type === undefined) return this.create(name, options);
    const settings = type.settings.with(options);
    const policy = settings.createPolicy();
    this.admit(name, settings);
    for (const source of type.settings.invalidatedBy)
      this.followers.remove(anyWriteOf(source), type);
    type.table.reset(settings, policy);
    type.learn(settings);
    this.follow(type);
    return type;
  }

  /** The types that a write of this name empties, through chains and cycles. */
  dependentsOf(name: string): readonly CacheType[] {
    if (!this.followers.has(name)) return NONE;
    let dependents = this.dependents.get(name);
    if (dependents === undefined) {
      const found = new Set(this.followers.get(name));
      // A set's loop also visits what is added while it runs.
      for (const { names } of found)
        this.followers.get(names.anyWrite)?.forEach((next) => found.add(next));
      this.dependents.set(name, (dependents = [...found]));
    }
    return dependents;
  }

  private create(name: string, options: CacheOptions): CacheType {
    checkTypeName('CacheRegistry', name);
    const settings = CacheSettings.of(labelOf(name), this.defaults, options, this.registry);
    const table = new EntryTable(name, settings, { ...this.services, byName: this.byName });
    this.admit(name, settings);
    const type = new CacheType(name, table);
    this.types.set(name, type);
    this.follow(type);
    return type;
  }

  private follow(type: CacheType): void {
    this.tracks ||= type.settings.track;
    for (const source of type.settings.invalidatedBy) this.followers.add(anyWriteOf(source), type);
    this.dependents.clear();
  }
}

function anyWriteOf(type: string): string {
  return new TypeNames(type).anyWrite;
}
