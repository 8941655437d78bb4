import type { CacheType } from '../caches/cache-type.js';
import type { EntryRules } from '../caches/create-entry.js';
import { CacheTimeoutError } from '../errors.js';
import { type CallKey, isSameCall } from '../keys/call-key.js';
import { type Key, reservedText } from '../keys/key-text.js';
import type { EntryInput } from '../options/cache-options.js';
import { type CacheMode, mostCautious } from '../options/mode.js';
import type { Reason } from '../reasons/reason.js';
import type { KeyPart } from '../report/key-variety.js';
import type { Usage } from '../report/usage.js';
import { backgroundTimer, deadline, isThenable } from '../support/async.js';
import type { ValueKeeper } from '../values/value-keeper.js';
import { FutileLoads } from './futile-loads.js';
import { ASYNC_HIT, REGULAR_HIT } from './leases.js';
import { PendingLoads } from './pending-loads.js';
import type { PinnedArguments } from './pinned-arguments.js';

/**
 * The callers who share loads: those of one decorated method, of a cache's entry getters, or of its
 * direct loaders. No group joins another's load, so one may call another with the same key.
 */
export class LoadGroup {
  readonly pending = new PendingLoads();
  /** Why the cache has had to switch it off, if it has. */
  offBecause: Reason | undefined = undefined;
  /** Its decorator's, unless the cache has had to switch it off. */
  ownMode: CacheMode = 'on';
  hasWarnedOfMisses = false;
  /** Whether its source changes its own arguments, as with `page ??= 1`. Undefined until one call has shown it. */
  changesArguments: boolean | undefined = undefined;
  readonly futile: FutileLoads;

  /**
   * @param where - How errors name it.
   * @param kind - An entry getter returns entries, not values. Only a method minds its arguments' shape.
   */
  constructor(
    readonly type: CacheType,
    readonly by: string | undefined,
    readonly where: string,
    readonly kind: 'method' | 'loader' | 'getter',
    readonly usage: Usage,
  ) {
    this.futile = new FutileLoads(usage);
  }

  get mode(): CacheMode {
    return mostCautious(this.type.settings.mode, this.ownMode);
  }

  /** For good, since its hits could be wrong. */
  switchOff(reason: Reason): void {
    this.ownMode = 'off';
    // Whoever calls this gives the warning.
    this.offBecause ??= { ...reason, isQuiet: true };
  }

  get keeper(): ValueKeeper {
    return this.kind === 'method' ? this.type.table.methodKeeper : this.type.table.keeper;
  }

  /** For `Tracker.begin`. */
  get trackedMethod(): this | undefined {
    return this.type.settings.track ? this : undefined;
  }
}

/** One caller's read of one key, with the way to load it. */
export interface ReadRequest extends CallKey {
  readonly group: LoadGroup;
  readonly rules: EntryRules;
  /** Whether the caller can wait, so that a store may be asked first. */
  readonly isAsync: boolean;
  /** Present if the key is one of several that are fetched in one call. */
  readonly bulk?: BulkMember;
  /** Set by `pin`, if there is anything that could change. */
  pinned?: PinnedArguments | undefined;
  /** The source may be called later than now, so this notes the arguments as they are. */
  pin?(): void;
  /** Whether an argument is an object, which could change. */
  hasMutableKey?(): boolean;
  /** The key that the source's arguments have now. Undefined if they have none any more. */
  presentKey?(): CallKey | undefined;
  /** Calls the source. */
  fetch(): unknown;
  /** Whether the user's `unless` keeps this value from being stored. */
  unless?(value: unknown): unknown;
  /** What its key is made of, to find out why keys do not repeat. */
  keyParts?(): KeyPart[];
}

/** What it takes to run a call without the cache. That needs no key. */
export type UncachedCall = Pick<ReadRequest, 'group' | 'rules' | 'fetch'>;

/** A key's part in a bulk read. */
export interface BulkMember {
  /** All keys that its caller asked for. */
  readonly asked: ReadonlyMap<Key, unknown>;
  /** The keys of the call that fetched it, once that call is made. */
  fetchedWith: readonly Key[];
  /** Whether this key's load is the one that counts the call in the statistics. */
  isFirstOfBatch(): boolean;
}

/** The shape that an entry's arguments must have for this caller, or undefined if any will do. */
export function requiredShape({ group, argumentShape }: ReadRequest): string | undefined {
  return group.kind === 'method' ? argumentShape : undefined;
}

/** What a caller adds to the kind of a hit, for the leases. */
export function hitOf({ isAsync }: ReadRequest): number {
  return isAsync ? REGULAR_HIT | ASYNC_HIT : REGULAR_HIT;
}

/** Callers of one group share a load if they agree in this. */
export function pendingKeyOf(request: ReadRequest): Key {
  const shape = requiredShape(request);
  return shape ? reservedText(`m${shape}${request.key}`) : request.key;
}

/** The key that the arguments must keep from an async source's first `await` on. Undefined if they cannot change. */
export function keyToKeep(request: ReadRequest): CallKey | undefined {
  const { group } = request;
  if (!request.hasMutableKey?.()) return undefined;
  if (group.changesArguments === false) return request;
  const present = request.presentKey?.();
  group.changesArguments ||= present === undefined || !isSameCall(present, request);
  return present;
}

/** Whether the source may have seen arguments with another key: before it ran, or since they had `earlier`. */
export function haveChanged(request: ReadRequest, earlier: CallKey | undefined): boolean {
  if (request.pinned?.hasDrifted) return true;
  if (earlier === undefined) return false;
  const present = request.presentKey?.();
  if (present !== undefined && isSameCall(present, earlier)) return false;
  request.group.changesArguments = true;
  return true;
}

export function isEmpty(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** What the caller gets of what the source returned: an entry getter's result is unwrapped. */
export function valueIn({ group }: UncachedCall, returned: unknown): unknown {
  return group.kind === 'getter' ? (returned as EntryInput<unknown> | undefined)?.value : returned;
}

/** Calls the source with no load around it. */
export function fetchValue(request: UncachedCall): unknown {
  const returned = request.fetch();
  if (request.group.kind === 'method') return returned;
  const unwrap = (settled: unknown): unknown => valueIn(request, settled);
  return isThenable(returned) ? Promise.resolve(returned).then(unwrap) : unwrap(returned);
}

export function withTimeout({ type, where }: LoadGroup, result: unknown): unknown {
  const ms = type.settings.loadTimeout;
  if (ms === Infinity || !isThenable(result)) return result;
  const late = (): Error =>
    new CacheTimeoutError(`${where}: a load took over ${ms} ms (\`loadTimeout\`).`);
  return deadline(result, ms, late, backgroundTimer);
}
