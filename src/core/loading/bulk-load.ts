import { aliasesOf, type EntryRules, primaryKeyOf } from '../caches/create-entry.js';
import type { TrackedRun } from '../dependencies/tracked-run.js';
import { type CallKey, callKeyOf, plainKeyOf } from '../keys/call-key.js';
import { foldUuids, type Key } from '../keys/key-text.js';
import { looseKey } from '../keys/loose-key.js';
import { checkValue, LIST } from '../options/checks.js';
import { REASONS } from '../reasons/reasons.js';
import { attempt, isThenable, unlessThrown } from '../support/async.js';
import { Batcher } from '../support/batcher.js';
import { NONE } from '../support/none.js';
import { SetMap } from '../support/set-map.js';
import { pinKey, type PinnedArguments } from './pinned-arguments.js';
import type { Reader } from './reader.js';
import { type BulkMember, isEmpty, type LoadGroup, type ReadRequest } from './request.js';
import { SharedRun } from './shared-run.js';

/** A key as it was given, and what that asks for. */
interface AskedKey extends CallKey {
  readonly rawKey: unknown;
  pinned?: PinnedArguments | undefined;
}

type BulkSource = (missing: unknown[]) => unknown;

/** A key that waits for the next call of the source, with the run of its load. */
interface WaitingKey {
  readonly key: Key;
  readonly member: BulkMember;
  readonly run: TrackedRun | undefined;
}

/**
 * One read of many keys. Each key is a load like any other, and so is shared, judged and stored
 * by itself. Only the calls of the source are gathered into one.
 */
export class BulkLoad {
  /** Each key once and in order, without its variant. */
  private readonly asked = new Map<Key, AskedKey>();
  private readonly byFolded = new SetMap<Key, Key>();
  private byLooseKey: SetMap<string, Key> | undefined;
  private readonly answers = new Map<Key, unknown>();
  /** Values that answer no key. They are returned last. */
  private readonly unmatched: unknown[] = [];
  /** Whether a value answered no key. It may be meant for one that seems absent. */
  private hasStrays = false;
  /** The source, if hits may answer some keys, and how many keys it has been asked for. */
  private source: BulkSource | undefined = undefined;
  private fetched = 0;

  constructor(
    private readonly reader: Reader,
    private readonly group: LoadGroup,
    keys: unknown,
    private readonly rules: EntryRules,
    private readonly unless?: (value: unknown) => unknown,
  ) {
    checkValue(group.where, 'the keys', keys, LIST);
    const keyOf = group.kind === 'method' ? callKeyOf : plainKeyOf;
    for (const rawKey of keys as Iterable<unknown>) {
      const callKey = keyOf(group, rawKey, rules.variant);
      const key = group.type.keys.bare(callKey.key);
      this.byFolded.add(foldUuids(key), key);
      if (!this.asked.has(key)) this.asked.set(key, { ...callKey, rawKey });
    }
  }

  read(fetch: BulkSource): Promise<unknown[]> {
    this.source = fetch;
    // Nothing comes from the cache in a verification, so the hits that are verified have a call of their own.
    const [loads, checks] = [this.batcherOf(fetch), this.batcherOf(fetch)];
    for (const key of this.asked.keys()) {
      const member = this.member(() => loads.isEmpty);
      const ask = (): Promise<unknown> => {
        const run = this.reader.engine.tracker.own();
        return (run?.purpose === 'verify' ? checks : loads).ask({ key, member, run });
      };
      this.answers.set(key, this.reader.read(this.request(key, ask, true, member)));
    }
    loads.flush();
    checks.flush();
    return Promise.all(this.inOrder()).then((values) => this.resultOf(values)) as Promise<
      unknown[]
    >;
  }

  /** `read` for a source that is not async. */
  readSync(fetch: BulkSource): unknown {
    this.source = fetch;
    const missing = this.takeHits(fetch);
    const run = new SharedRun(this.reader.engine, this.group, this.rules);
    return this.adopt(
      missing.length === 0 ? NONE : run.run(() => fetch(this.rawKeysOf(missing))),
      run,
    );
  }

  /** Takes the result, sync or not, of a call that was made for all keys that have no answer yet. */
  adopt(outcome: unknown, run: SharedRun): unknown {
    const result = run.endWith(outcome, this.asked.size);
    const found = isThenable(result)
      ? Promise.resolve(result).then((values) => this.match(values))
      : this.match(result);
    const missing = [...this.asked.keys()].filter((key) => !this.answers.has(key));
    for (const key of missing) {
      const fetch = (): unknown =>
        found instanceof Map ? found.get(key) : found.then((all) => all.get(key));
      const member = this.member(() => key === missing[0], missing);
      this.answers.set(key, this.reader.adopt(this.request(key, fetch, false, member), run));
    }
    if (found instanceof Map) return this.resultOf(this.inOrder());
    return Promise.all([Promise.all(this.inOrder()), found]).then(([values]) =>
      this.resultOf(values),
    );
  }

  /** Gathers the keys of several loads into one call of the source. */
  private batcherOf(fetch: BulkSource): Batcher<WaitingKey, unknown> {
    return new Batcher(async (waiting) => {
      const keys = waiting.map(({ key }) => key);
      const purposes = new Set(waiting.map(({ run }) => run?.purpose));
      const [purpose] = purposes.size === 1 ? purposes : [];
      const shared = new SharedRun(this.reader.engine, this.group, this.rules, purpose);
      for (const { member, run } of waiting) {
        member.fetchedWith = keys;
        shared.handTo(run);
      }
      const result = shared.run(() => attempt(() => fetch(this.rawKeysOf(keys))));
      const found = this.match(await shared.endWith(result, keys.length));
      return keys.map((key) => found.get(key));
    });
  }

  /** Answers the keys that are cached, and gives the others. */
  private takeHits(fetch: BulkSource): Key[] {
    const { type, by } = this.group;
    return [...this.asked].flatMap(([key, { key: place, argumentShape }]) => {
      if (this.reader.engine.finder.live(type, place, by, argumentShape) === undefined) return key;
      const fetchAlone = (): unknown => this.match(fetch(this.rawKeysOf([key]))).get(key);
      this.answers.set(key, this.reader.read(this.request(key, fetchAlone, false)));
      return [];
    });
  }

  private member(isFirstOfBatch: () => boolean, fetchedWith: readonly Key[] = NONE): BulkMember {
    return { asked: this.asked, fetchedWith, isFirstOfBatch };
  }

  private request(
    key: Key,
    fetch: () => unknown,
    isAsync: boolean,
    bulk?: BulkMember,
  ): ReadRequest {
    const unless = (value: unknown): unknown =>
      isEmpty(value) ? this.hasStrays : this.unless?.(value);
    const { group, rules } = this;
    const asked = this.asked.get(key) as AskedKey;
    const { key: place, variant, argumentShape, names } = asked;
    const request: ReadRequest = {
      group,
      pin: () => void (request.pinned = asked.pinned ??= pinKey(group, asked.rawKey, asked)),
      key: place,
      variant,
      argumentShape,
      names,
      fetch,
      rules,
      isAsync,
      unless,
      bulk,
    };
    return request;
  }

  private rawKeysOf(keys: readonly Key[]): unknown[] {
    this.fetched += keys.length;
    return keys.map((key) => {
      const { rawKey, pinned } = this.asked.get(key) as AskedKey;
      return pinned === undefined ? rawKey : pinned.forRun()[0];
    });
  }

  private inOrder(): unknown[] {
    return Array.from(this.asked.keys(), (key) => this.answers.get(key));
  }

  /** If the call has shown that its hits were other entities, the source is asked for all. */
  private resultOf(values: readonly unknown[]): unknown {
    const { source, asked } = this;
    const hadWrongHits =
      this.hasStrays && this.group.ownMode === 'off' && this.fetched < asked.size;
    return hadWrongHits && source ? source(this.rawKeysOf([...asked.keys()])) : this.listOf(values);
  }

  /** Each entity once, although two keys may have led to two copies of it. */
  private listOf(values: readonly unknown[]): unknown[] {
    const { type, where } = this.group;
    const entities = new Map<unknown, unknown>();
    for (const value of values) {
      if (isEmpty(value)) continue;
      const identity = unlessThrown(() => primaryKeyOf(type, value, this.rules, where)) ?? value;
      if (!entities.has(identity)) entities.set(identity, value);
    }
    return [...entities.values(), ...this.unmatched];
  }

  /** Each value under each key that may have asked for it. A key that none answers gives `null`. */
  private match(values: unknown): Map<Key, unknown> {
    checkValue(this.group.where, "a bulk load's result", values, LIST);
    const found = new Map<Key, unknown>(Array.from(this.asked.keys(), (key) => [key, null]));
    for (const value of values as Iterable<unknown>) {
      try {
        if (isEmpty(value) || this.matchOne(value, found, (key) => this.spellingsOf(key))) continue;
        if (!this.matchOne(value, found, (key) => this.looselyEqualTo(key, found)))
          this.takeStray(value);
      } catch (error) {
        if (this.unmatched.push(value) === 1) this.reader.engine.reporter.error(error);
      }
      this.hasStrays = true;
    }
    return found;
  }

  /** Says whether the value has a key that was asked for. A primary key wins over an unnamed one. */
  private matchOne(
    value: unknown,
    found: Map<Key, unknown>,
    askedAs: (key: Key) => Key[],
  ): boolean {
    const { type, by, where } = this.group;
    const primaryKey = primaryKeyOf(type, value, this.rules, where) as Key;
    const aliases = type.keyNames.has(by) ? aliasesOf(type, value, this.rules, NONE) : NONE;
    const asked = aliases.filter(({ name }) => name === by).flatMap(({ key }) => askedAs(key));
    const isTaken = (key: Key): boolean =>
      found.get(key) !== null &&
      primaryKeyOf(type, found.get(key), this.rules, where) !== primaryKey;
    // A named key that two entities have is no key.
    if (by !== undefined && asked.some(isTaken)) return false;
    for (const key of asked) found.set(key, found.get(key) ?? value);
    const own = by === undefined ? askedAs(primaryKey) : NONE;
    for (const key of own) found.set(key, value);
    return asked.length + own.length > 0;
  }

  /** A method's caller gets all that it returned. Its arguments are then no keys of the type, so a hit would be some other entity. */
  private takeStray(value: unknown): void {
    const { group } = this;
    const isMethod = group.kind === 'method';
    if (isMethod) {
      this.unmatched.push(value);
      group.switchOff(REASONS.otherEntity);
    }
    this.reader.engine.reporter.warn(
      REASONS.otherEntity,
      isMethod
        ? `${group.where} runs uncached`
        : `${group.where}: a value of a bulk load is left out`,
    );
  }

  /** The keys with no value yet that the database may have taken for this one. */
  private looselyEqualTo(key: Key, found: Map<Key, unknown>): Key[] {
    if (this.byLooseKey === undefined) {
      this.byLooseKey = new SetMap();
      for (const asked of this.asked.keys()) this.byLooseKey.add(looseKey(asked), asked);
    }
    return [...(this.byLooseKey.get(looseKey(key)) ?? NONE)].filter(
      (asked) => found.get(asked) === null,
    );
  }

  /** The forms in which a key was asked for: a database finds a UUID in either case. */
  private spellingsOf(key: Key): Key[] {
    return [...(this.byFolded.get(foldUuids(key)) ?? NONE)];
  }
}
