import type { Reading } from '../dependencies/reading.js';
import { aliasesOf, primaryKeyOf, type Rules } from '../directory/describe-entry.js';
import { NONE } from '../entries/entry.js';
import { foldUuids, type Key } from '../keys/key-text.js';
import { checkValue, LIST } from '../options/checks.js';
import { attempt, isThenable } from '../support/async.js';
import { Batcher } from '../support/batcher.js';
import { SetMap } from '../support/set-map.js';
import { isEmpty } from './describe-result.js';
import type { LoadServices } from './load.js';
import type { Loader } from './loader.js';
import type { Reader } from './reader.js';
import { type Question, questionOf, questionOfKey, type Request, type Source } from './request.js';
import { SharedRun } from './shared-run.js';

/** A key as it was given, and what that asks for. */
interface Asked extends Question {
  readonly given: unknown;
}

type Fetch = (missing: unknown[]) => unknown;

interface Services extends LoadServices {
  readonly reader: Reader;
  readonly loader: Loader;
}

/**
 * One read of many keys. Each key is a load like any other, and so is shared, overtaken and stored
 * by itself. Only the calls of the source are gathered into one.
 */
export class BulkLoad {
  /** Each key once and in order, without its variant. */
  private readonly asked = new Map<Key, Asked>();
  private readonly byFolded = new SetMap<Key, Key>();
  private readonly answers = new Map<Key, unknown>();
  /** Values whose keys cannot be told. They are returned last. */
  private readonly unmatched: unknown[] = [];
  /** Whether a value answered no key. It may be meant for one that seems absent. */
  private hasStrays = false;

  constructor(
    private readonly services: Services,
    private readonly source: Source,
    keys: unknown,
    private readonly rules: Rules,
    private readonly unless?: Request['unless'],
  ) {
    checkValue(source.where, 'the keys', keys, LIST);
    for (const given of keys as Iterable<unknown>) {
      const question = (source.kind === 'method' ? questionOf : questionOfKey)(
        source,
        given,
        rules.variant,
      );
      const key = source.type.keys.bare(question.key);
      this.byFolded.add(foldUuids(key), key);
      if (!this.asked.has(key)) this.asked.set(key, { ...question, given });
    }
  }

  read(fetch: Fetch): Promise<unknown[]> {
    const { tracker, loader } = this.services;
    // Inside a check nothing comes from the cache, so the hits that are verified have a call of their own.
    const [calls, checks] = [this.batcherOf(fetch, false), this.batcherOf(fetch, true)];
    const ridesAlong = (): boolean => !calls.isEmpty;
    const ask = (key: Key): Promise<unknown> => {
      const reading = tracker.own();
      return (reading?.isCheck ? checks : calls).ask([key, reading]);
    };
    for (const key of this.asked.keys())
      this.answers.set(key, loader.read(this.request(key, () => ask(key), true, ridesAlong)));
    calls.flush();
    checks.flush();
    return Promise.all(this.inOrder()).then((values) => this.listOf(values));
  }

  /** `read` for a source that is not async. */
  readSync(fetch: Fetch): unknown {
    const missing = this.takeHits(fetch);
    const run = new SharedRun(this.services, this.source.type);
    return this.adopt(
      missing.length === 0 ? NONE : run.run(() => fetch(this.asGiven(missing))),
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
      const request = this.request(key, fetch, false, () => key !== missing[0]);
      this.answers.set(key, this.services.loader.adopt(request, run));
    }
    if (found instanceof Map) return this.listOf(this.inOrder());
    return Promise.all([Promise.all(this.inOrder()), found]).then(([values]) =>
      this.listOf(values),
    );
  }

  /** Gathers keys, each with the reading of the load that waits for it, into calls of the source. */
  private batcherOf(fetch: Fetch, isCheck: boolean): Batcher<[Key, Reading | undefined], unknown> {
    return new Batcher(async (waiting) => {
      const keys = waiting.map(([key]) => key);
      const run = new SharedRun(this.services, this.source.type, isCheck);
      for (const [, reading] of waiting) run.lendTo(reading);
      const result = run.run(() => attempt(() => fetch(this.asGiven(keys))));
      const found = this.match(await run.endWith(result, keys.length));
      return keys.map((key) => found.get(key));
    });
  }

  /** Answers the keys that are cached, and gives the others. */
  private takeHits(fetch: Fetch): Key[] {
    return [...this.asked.keys()].filter((key) => {
      const fetchAlone = (): unknown => this.match(fetch(this.asGiven([key]))).get(key);
      const request = this.request(key, fetchAlone, false, () => false);
      const { type, by } = this.source;
      if (this.services.reader.live(type, request.key, by, request.meaning) === undefined)
        return true;
      this.answers.set(key, this.services.loader.read(request));
      return false;
    });
  }

  private request(
    key: Key,
    fetch: () => unknown,
    isAsync: boolean,
    ridesAlong: () => boolean,
  ): Request {
    const unless = (value: unknown): unknown =>
      isEmpty(value) ? this.hasStrays : this.unless?.(value);
    const { source, rules } = this;
    const { key: place, meaning, marks } = this.asked.get(key) as Asked;
    return { source, key: place, meaning, marks, fetch, rules, isAsync, unless, ridesAlong };
  }

  private asGiven(keys: readonly Key[]): unknown[] {
    return keys.map((key) => (this.asked.get(key) as Asked).given);
  }

  private inOrder(): unknown[] {
    return Array.from(this.asked.keys(), (key) => this.answers.get(key));
  }

  private listOf(values: readonly unknown[]): unknown[] {
    return [...new Set(values.filter((value) => !isEmpty(value))), ...this.unmatched];
  }

  /** Each value under each key that may have asked for it. A key that none answers gives `null`. */
  private match(values: unknown): Map<Key, unknown> {
    checkValue(this.source.where, "a bulk load's result", values, LIST);
    const found = new Map<Key, unknown>(Array.from(this.asked.keys(), (key) => [key, null]));
    for (const value of values as Iterable<unknown>) {
      try {
        if (isEmpty(value) || this.matchOne(value, found)) continue;
        this.services.reporter.warnOnce(
          `${this.source.where}: a value of a bulk load is left out, because none of its keys was asked for. Check the case of the keys.`,
        );
      } catch (error) {
        if (this.unmatched.push(value) === 1) this.services.reporter.error(error);
      }
      this.hasStrays = true;
    }
    return found;
  }

  /** Says whether the value has a key that was asked for. A primary key wins over an unnamed one. */
  private matchOne(value: unknown, found: Map<Key, unknown>): boolean {
    const { type, by, where } = this.source;
    const primaryKey = primaryKeyOf(type, value, this.rules, where) as Key;
    const aliases = type.keyNames.has(by) ? aliasesOf(type, value, this.rules, NONE) : NONE;
    const asked = aliases
      .filter(({ name }) => name === by)
      .flatMap(({ key }) => this.spellingsOf(key));
    for (const key of asked) found.set(key, found.get(key) ?? value);
    const own = by === undefined ? this.spellingsOf(primaryKey) : NONE;
    for (const key of own) found.set(key, value);
    return asked.length + own.length > 0;
  }

  /** The forms in which a key was asked for: a database finds a UUID in either case. */
  private spellingsOf(key: Key): Key[] {
    return [...(this.byFolded.get(foldUuids(key)) ?? NONE)];
  }
}
