import { CacheConfigError } from '../errors.js';
import type { EvictionPolicy } from '../storage/eviction-policy.js';
import { S3Fifo } from '../storage/s3-fifo.js';
import type { ImmutableClass } from '../values/libraries.js';
import type { AlternateKeys, CacheOptions } from './cache-options.js';
import {
  BOOLEAN,
  type Check,
  check,
  DURATION,
  type Duration,
  either,
  FUNCTION,
  hasMethods,
  hasTag,
  isRecord,
  oneOf,
  POSITIVE_DURATION,
  SIZE,
  STRINGS,
  toMilliseconds,
} from './checks.js';
import { type CacheMode, MODE, mostCautious, publicMode, type RegistryMode } from './mode.js';

const DEFAULT_MAX_SIZE = 500;
/** How long a result is served where a change may go unseen, and no ttl says otherwise. */
export const DEFAULT_TTL = 60_000;

export const CACHE_OPTIONS = {
  maxSize: SIZE,
  maxWeight: check('a number above 0', (value) => typeof value === 'number' && value > 0),
  weigh: FUNCTION,
  ttl: either(DURATION, FUNCTION),
  staleWhileRevalidate: DURATION,
  staleIfError: DURATION,
  missingTtl: DURATION,
  loadTimeout: POSITIVE_DURATION,
  primaryKey: FUNCTION,
  alternateKeys: either(
    FUNCTION,
    check('a record of functions', (value) => {
      return isRecord(value) && Object.values(value).every(FUNCTION.accepts);
    }),
  ),
  clone: either(BOOLEAN, FUNCTION),
  vary: FUNCTION,
  track: BOOLEAN,
  verify: check(
    'a number from 0 to 1',
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
  ),
  mode: MODE,
  entryGetter: check('a function or null', (value) => value === null || FUNCTION.accepts(value)),
  tags: either(STRINGS, FUNCTION),
  invalidatedBy: STRINGS,
  policy: either(oneOf('lru', 's3-fifo'), FUNCTION),
  onRemove: FUNCTION,
  dispatchLruRemoves: BOOLEAN,
  dispatchClearRemoves: BOOLEAN,
  store: check('a redisStore, or an object with get, set, delete and clear', (value) => {
    return hasTag(value, 'SharedStore') || hasMethods(value, 'get', 'set', 'delete', 'clear');
  }),
  revive: FUNCTION,
} satisfies Record<keyof CacheOptions, Check>;

/** One function that derives alternate keys. Unnamed keys have no `name`. */
export interface KeySource {
  readonly name: string | undefined;
  readonly derive: (value: unknown) => unknown;
}

export function keySources(option: AlternateKeys<unknown> | undefined): KeySource[] {
  if (typeof option === 'function') return [{ name: undefined, derive: option }];
  return Object.entries(option ?? {}).map(([name, derive]) => ({ name, derive }));
}

/** Parses a duration once, so that storing a value does not parse it again. */
export function parseTtl<F>(ttl: Duration | F): number | F {
  return typeof ttl === 'string' || typeof ttl === 'number' ? toMilliseconds(ttl) : ttl;
}

function milliseconds(duration: Duration | undefined, otherwise: number): number {
  return duration === undefined ? otherwise : toMilliseconds(duration);
}

type AnyOptions = CacheOptions<unknown>;

/** The options of a registry that bear on each of its types. */
export interface RegistrySettings {
  mode: RegistryMode;
  readonly defaultVary: AnyOptions['vary'];
  readonly hasDatabase: boolean;
  /** Whether `maxMemory` was given, and so bounds all that is loaded. */
  readonly boundsAll: boolean;
  readonly immutable: readonly ImmutableClass[];
}

/** A type's options with their defaults filled in. Every instance has one shape, for speed. */
export class CacheSettings {
  readonly maxSize: number;
  readonly maxWeight: number;
  readonly weigh: AnyOptions['weigh'];
  readonly ttl: number | ((value: unknown) => Duration);
  /** The same for what a load or a put gives. */
  readonly resultTtl: CacheSettings['ttl'];
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  /** How long past its ttl an entry is kept. */
  readonly grace: number;
  readonly missingTtl: number;
  readonly loadTimeout: number;
  readonly primaryKey: AnyOptions['primaryKey'];
  readonly alternateKeys: readonly KeySource[];
  readonly clone: AnyOptions['clone'];
  readonly hasDatabase: boolean;
  readonly immutable: readonly ImmutableClass[];
  readonly vary: AnyOptions['vary'];
  /** The `vary` in the registry's `defaults`. */
  readonly defaultVary: AnyOptions['vary'];
  readonly track: boolean;
  readonly verify: number;
  readonly mode: CacheMode;
  /** Whether it keeps nothing, not even what is set. */
  readonly isDisabled: boolean;
  readonly boundsShared: boolean;
  /** Whether a ttl was given, even if that is `Infinity`. */
  readonly hasTtl: boolean;
  readonly entryGetter: AnyOptions['entryGetter'];
  readonly tags: AnyOptions['tags'];
  readonly invalidatedBy: readonly string[];
  readonly onRemove: AnyOptions['onRemove'];
  readonly dispatchLruRemoves: boolean;
  readonly dispatchClearRemoves: boolean;
  readonly store: AnyOptions['store'];
  readonly revive: AnyOptions['revive'];
  /** Whether hits may take the fast path: no `policy`, custom `clone`, `vary`, `verify` or `mode`. */
  readonly allowsFastHit: boolean;
  /** Whether, beyond that, no entry getter has to know of a hit. */
  readonly hitNeedsNoBookkeeping: boolean;
  /** Whether a set needs no `Entry`: no ttl, policy, weight, tags, other keys or callbacks. */
  readonly allowsFastSet: boolean;

  /** @param options - Already validated one by one. This checks their combinations. */
  private constructor(
    private readonly where: string,
    private readonly options: AnyOptions,
    private readonly registry: RegistrySettings,
  ) {
    const { maxSize = options.maxWeight === undefined ? DEFAULT_MAX_SIZE : null } = options;
    this.maxSize = maxSize || Infinity;
    this.maxWeight = options.maxWeight ?? Number.MAX_VALUE;
    this.weigh = options.weigh;
    this.ttl = parseTtl(options.ttl ?? Infinity);
    this.resultTtl = options.ttl === undefined && registry.hasDatabase ? DEFAULT_TTL : this.ttl;
    this.staleWhileRevalidate = milliseconds(options.staleWhileRevalidate, 0);
    this.staleIfError = milliseconds(options.staleIfError, 0);
    this.grace = Math.max(this.staleWhileRevalidate, this.staleIfError);
    this.missingTtl = milliseconds(options.missingTtl, 0);
    this.loadTimeout = milliseconds(options.loadTimeout, Infinity);
    this.primaryKey = options.primaryKey;
    this.alternateKeys = keySources(options.alternateKeys);
    const { clone, track = registry.hasDatabase } = options;
    this.isDisabled = registry.mode === 'disabled';
    this.clone = !this.isDisabled && clone;
    this.hasDatabase = registry.hasDatabase;
    this.immutable = registry.immutable;
    this.track = track;
    this.verify = options.verify ?? 0;
    this.mode = mostCautious(publicMode(registry.mode), options.mode);
    this.boundsShared = track || registry.boundsAll;
    this.hasTtl = options.ttl !== undefined;
    this.vary = options.vary;
    this.defaultVary = registry.defaultVary;
    this.entryGetter = options.entryGetter;
    this.tags = options.tags;
    this.invalidatedBy = [options.invalidatedBy ?? []].flat();
    this.onRemove = options.onRemove;
    this.dispatchLruRemoves = options.dispatchLruRemoves ?? false;
    this.dispatchClearRemoves = options.dispatchClearRemoves ?? false;
    this.store = options.store;
    this.revive = options.revive;
    const hasPolicy = (options.policy ?? 'lru') !== 'lru';
    const hasOwnClone = typeof clone === 'function';
    const isChecked = this.verify > 0 || this.mode !== 'on';
    this.allowsFastHit = !hasPolicy && !hasOwnClone && this.vary === undefined && !isChecked;
    this.hitNeedsNoBookkeeping = this.allowsFastHit && !this.entryGetter;
    const extras = [
      this.weigh,
      this.tags,
      this.onRemove,
      (this.clone ?? registry.hasDatabase) || undefined,
      this.vary,
      ...this.alternateKeys,
    ];
    this.allowsFastSet =
      this.ttl === Infinity &&
      !hasPolicy &&
      !this.isDisabled &&
      extras.every((extra) => extra === undefined);
    if (options.maxWeight !== undefined && this.weigh === undefined) {
      throw new CacheConfigError(`${where}: \`maxWeight\` needs a \`weigh\` function.`);
    }
    if (this.store !== undefined && options.track) {
      throw new CacheConfigError(
        `${where}: a tracked type cannot have a \`store\`, which would not keep its dependencies. Give it \`track: false\`, or no store.`,
      );
    }
    if (this.store !== undefined && this.ttl === Infinity) {
      throw new CacheConfigError(`${where}: \`store\` needs a finite \`ttl\`, such as '5m'.`);
    }
  }

  static of(
    where: string,
    base: AnyOptions,
    changes: AnyOptions,
    registry: RegistrySettings,
  ): CacheSettings {
    const defined = Object.entries(changes).filter(([, value]) => value !== undefined);
    return new CacheSettings(where, { ...base, ...Object.fromEntries(defined) }, registry);
  }

  with(changes: AnyOptions): CacheSettings {
    return CacheSettings.of(this.where, this.options, changes, this.registry);
  }

  /** Returns undefined for LRU, since the entry table keeps that order itself. */
  createPolicy(): EvictionPolicy | undefined {
    const { policy = 'lru' } = this.options;
    if (typeof policy === 'string') return policy === 'lru' ? undefined : new S3Fifo();
    const created = policy();
    if (hasMethods(created, 'added', 'accessed', 'removed', 'victim')) return created;
    throw new CacheConfigError(
      `${this.where}: \`policy\` must return an object with added, accessed, removed and victim.`,
    );
  }
}
