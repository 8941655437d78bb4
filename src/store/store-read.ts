import type { CacheType } from '../core/caches/cache-type.js';
import { createEntry, lifetimeOf } from '../core/caches/create-entry.js';
import type { WriteLog } from '../core/dependencies/write-log.js';
import { UNKNOWN_SHAPE } from '../core/keys/call-key.js';
import { foldUuids, raiseUuids } from '../core/keys/key-text.js';
import { withCall } from '../core/loading/entry-for-result.js';
import { requiredShape } from '../core/loading/request.js';
import type { Miss, StoreLookup, WriteMessage } from '../core/ports.js';
import { REASONS } from '../core/reasons/reasons.js';
import type { Entry } from '../core/storage/entry.js';
import type { Clock } from '../core/support/clock.js';
import type { Reporter } from '../core/support/reporter.js';
import { keyWrite } from '../core/writes/write.js';
import type { RecentOffers } from './recent-offers.js';
import type { StoreAnswer, StoredEntry } from './store-driver.js';
import type { StoreTier } from './store-tier.js';
import { digestOfVary, pack, type StoredRecord, unpack } from './stored-record.js';

/** How far two instances' clocks may differ before one rejects what the other has just stored. */
const CLOCK_SKEW_MS = 1000;

/** What a read needs of the registry's stores. */
interface StoreServices {
  readonly engine: { readonly clock: Clock; readonly reporter: Reporter };
  readonly removals: WriteLog;
  readonly removedUpTo: number;
  readonly offers: RecentOffers | undefined;
  remove(message: WriteMessage): unknown;
}

/** One load's use of the store: the lookup before it, and the write of its result afterwards. */
export class StoreRead implements StoreLookup {
  private readonly type: CacheType;
  private readonly name: string;
  /** When the load began by the store's clock. Set while the store expects an outcome. */
  private since: number | undefined;

  constructor(
    private readonly stores: StoreServices,
    private readonly tier: StoreTier,
    private readonly miss: Miss,
  ) {
    const { group, key } = miss.request;
    this.type = group.type;
    this.name = group.type.names.key(key, group.by);
  }

  look(): Promise<Entry | undefined> {
    const { removals, removedUpTo } = this.stores;
    removals.hold(removedUpTo);
    return this.lookAfter(removedUpTo).finally(() => removals.release(removedUpTo));
  }

  finish(isCurrent: boolean, entry?: Entry): boolean {
    const isTaken = this.offer(isCurrent ? entry : undefined);
    // If a refresh writes nothing to the store, it must remove the old value from there.
    if (isCurrent && !isTaken && this.miss.isRefresh) {
      this.stores.remove({
        writes: [keyWrite(this.type, this.miss.request.key, 'delete')],
        final: false,
      });
    }
    return isTaken;
  }

  private async lookAfter(removedUpTo: number): Promise<Entry | undefined> {
    const { stores } = this;
    const { request, isRefresh, beganAt } = this.miss;
    const key = request.group.by === undefined ? String(request.key) : undefined;
    const wants = isRefresh ? 'time' : 'value or lease';
    const found = await this.tier.look({ name: this.name, key, wants });
    if (found === undefined) return undefined;
    const entry = this.restore(found);
    if (entry && !stores.removals.isWrittenSince(this.type.namesOf(entry), removedUpTo))
      return entry;
    // This also subtracts the reply's travel time, which errs on the safe side: too early.
    this.since = found.time - (beganAt === undefined ? 0 : performance.now() - beganAt);
    return undefined;
  }

  /** Releases the lease, and sends the entry, if any, to the store. Returns whether it sent one. */
  private offer(entry: Entry | undefined): boolean {
    const { since } = this;
    if (since === undefined) return false;
    this.since = undefined;
    const { removals } = this.stores;
    const offeredAt = removals.hold();
    // A store does not keep the variants of the methods that a load has called.
    const stored =
      entry?.visible && !entry.details.dependencies?.variants.length
        ? this.prepare(entry, since, offeredAt)
        : undefined;
    void this.tier
      .finish({ name: this.name, entry: stored })
      .then(() => removals.release(offeredAt));
    return stored !== undefined;
  }

  private restore({ payload, ttl = Infinity }: StoreAnswer): Entry | undefined {
    if (payload === undefined || payload === null) return undefined;
    try {
      const record = unpack(this.type, payload);
      const entry = record && this.toEntry(record, ttl);
      this.tier.noteSound();
      return entry;
    } catch {
      this.tier.noteCorrupt(this.type.label);
      return undefined;
    }
  }

  private toEntry(record: StoredRecord, storeTtl: number): Entry | undefined {
    const ttl = Math.min(storeTtl, record.expiresAt - this.stores.engine.clock.wall());
    // A value from the future was written before the clock was set back, so its age is unknown.
    const isFromAhead = storeTtl === Infinity && ttl > this.longestTtl(record) + CLOCK_SKEW_MS;
    if (ttl <= 0 || isFromAhead) return undefined;
    const {
      type,
      miss: { request },
    } = this;
    const { key, value, names, given } = record;
    // A method needs a record of its own argument shape. One with no shape may be another call's.
    if ((requiredShape(request) ?? record.argumentShape ?? '') !== (record.argumentShape ?? ''))
      return undefined;
    if (record.vary !== undefined && record.vary !== digestOfVary(request.rules)) return undefined;
    const taken = request.group.keeper.takeResult(value);
    if (taken.fault !== undefined) return undefined;

    const argumentShape = record.argumentShape ?? (request.argumentShape && UNKNOWN_SHAPE);
    const described = createEntry(
      type,
      type.keys.bare(key),
      value,
      { ...request.rules, ttl },
      given,
      taken,
    );
    const own = withCall(type, described, {
      key: request.key,
      variant: request.variant,
      names: request.names,
      argumentShape,
    });
    // If the record lacks one of the entry's names, a write of that name would not have removed it.
    const known = type.namesOf(own);
    const implied = impliedNames(type, own);
    const isKnown = known.every((name) => names.includes(name) || implied.includes(name));
    // If memory has another entity under one of its keys, only the source knows which is right.
    const isContested = this.type.table.index
      .rivals(key, own.details.aliases)
      .some((rival) => rival.visible);
    return isKnown && !isContested && own.answers(request.key, request.group.by)
      ? own
          .with(type.name, { names: names.filter((name) => !known.includes(name)) })
          .measured(taken, request.group.keeper.isBounded)
      : undefined;
  }

  /** The record's ttl. If it has none, the configured ttl, but only if the clock was set back. */
  private longestTtl({ value, ttl }: StoredRecord): number {
    const { type, miss } = this;
    if (ttl !== undefined || this.stores.engine.clock.lead === 0) return ttl ?? Infinity;
    return lifetimeOf(value, miss.request.rules.ttl ?? type.settings.ttl, type.label);
  }

  private prepare(entry: Entry, since: number, offeredAt: number): StoredEntry | undefined {
    const { type, stores } = this;
    const { clock, reporter } = stores.engine;
    const { ttl } = entry.details;
    if (ttl < 1 || ttl > Number.MAX_SAFE_INTEGER) return undefined;
    const expiresAt = clock.wall() + ttl;
    const payload = pack(type, entry, expiresAt, digestOfVary(this.miss.request.rules));
    if (payload === undefined) {
      reporter.warn(REASONS.notRestorable, `${type.label}: a value is kept out of the store`);
      return undefined;
    }
    const names = type.namesOf(entry);
    const keyNames = type.keyNamesOf(entry);
    stores.offers?.add({ type, key: entry.key, names, expiresAt });
    const landed = (): void => {
      if (!stores.removals.isWrittenSince(names, offeredAt)) return;
      stores.remove({ writes: [keyWrite(type, entry.key, 'conflict')], final: false });
    };
    const [key, implied] = [String(entry.key), impliedNames(type, entry)];
    const isReachedByKey = entry.details.names.every((name) => implied.includes(name));
    return { key, payload, ttl: Math.floor(ttl), keyNames, names, isReachedByKey, since, landed };
  }
}

/** The lower-case names of an entry's upper-case UUIDs. Implied, as removals cover both cases. */
function impliedNames({ names }: CacheType, { key, details }: Entry): string[] {
  return [{ key, name: undefined }, ...details.aliases]
    .filter((own) => raiseUuids(own.key) === own.key)
    .map((own) => names.key(foldUuids(own.key), own.name));
}
