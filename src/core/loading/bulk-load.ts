import { aliasesOf, primaryKeyOf, type Rules } from '../directory/describe-entry.js';
import { NONE } from '../entries/entry.js';
import type { Key } from '../keys/key-space.js';
import { checkValue, LIST } from '../options/checks.js';
import { isThenable } from '../support/async.js';
import { Batcher } from '../support/batcher.js';
import type { Reporter } from '../support/reporter.js';
import type { WriteLog } from '../writes/write-log.js';
import { isEmpty } from './describe-result.js';
import type { Loader } from './loader.js';
import type { Reader } from './reader.js';
import type { Request, Source } from './request.js';

/** The keys that were asked for, each once and in order, with the form in which each was given. */
export type AskedKeys = ReadonlyMap<Key, unknown>;

type Fetch = (missing: unknown[]) => unknown;

interface Services {
  readonly reader: Reader;
  readonly loader: Loader;
  readonly reporter: Reporter;
  readonly log: WriteLog;
}

export function keysIn(keys: unknown, { type, where }: Source): AskedKeys {
  checkValue(where, 'the keys', keys, LIST);
  const asked = new Map<Key, unknown>();
  for (const given of keys as Iterable<unknown>) {
    const key = type.keys.of(given, where);
    if (!asked.has(key)) asked.set(key, given);
  }
  return asked;
}

/**
 * One read of many keys. Each key is a load like any other, and so is shared, overtaken and stored
 * by itself. Only the calls of the source are gathered into one.
 */
export class BulkLoad {
  private readonly answers = new Map<Key, unknown>();
  /** Values whose keys cannot be told. They are returned last. */
  private readonly unmatched: unknown[] = [];
  /** Whether a value answered no key. It may be meant for one that seems absent. */
  private hasStrays = false;

  constructor(
    private readonly services: Services,
    private readonly source: Source,
    private readonly asked: AskedKeys,
    private readonly rules: Rules,
    private readonly unless?: Request['unless'],
  ) {}

  read(fetch: Fetch): Promise<unknown[]> {
    const calls = new Batcher(async (keys: Key[]) => {
      const found = this.match(await fetch(this.asGiven(keys)));
      return keys.map((key) => found.get(key));
    });
    const ridesAlong = (): boolean => !calls.isEmpty;
    for (const key of this.takeHits()) {
      const request = this.request(key, () => calls.ask(key), true, ridesAlong);
      this.answers.set(key, this.services.loader.miss(request));
    }
    calls.flush();
    return Promise.all(this.inOrder()).then((values) => this.listOf(values));
  }

  /** `read` for a source that is not async. */
  readSync(fetch: Fetch): unknown {
    const missing = this.takeHits();
    const startedAt = this.services.log.position;
    return this.adopt(missing.length === 0 ? NONE : fetch(this.asGiven(missing)), startedAt);
  }

  /** Takes the result, sync or not, of a call that was made for all keys that have no answer yet. */
  adopt(result: unknown, startedAt: number): unknown {
    const found = isThenable(result)
      ? Promise.resolve(result).then((values) => this.match(values))
      : this.match(result);
    const missing = [...this.asked.keys()].filter((key) => !this.answers.has(key));
    for (const key of missing) {
      const fetch = (): unknown =>
        found instanceof Map ? found.get(key) : found.then((all) => all.get(key));
      const request = this.request(key, fetch, false, () => key !== missing[0]);
      this.answers.set(key, this.services.loader.adopt(request, startedAt));
    }
    if (found instanceof Map) return this.listOf(this.inOrder());
    return Promise.all([Promise.all(this.inOrder()), found]).then(([values]) =>
      this.listOf(values),
    );
  }

  /** Answers the keys that are cached, and gives the others. */
  private takeHits(): Key[] {
    const { type, by } = this.source;
    return [...this.asked.keys()].filter((key) => {
      const entry = this.services.reader.hit(type, key, by);
      if (entry !== undefined) this.answers.set(key, type.table.copy(entry.value));
      return entry === undefined;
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
    return { source: this.source, key, fetch, rules: this.rules, isAsync, unless, ridesAlong };
  }

  private asGiven(keys: readonly Key[]): unknown[] {
    return keys.map((key) => this.asked.get(key));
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
    const asked = aliases.filter(({ name, key }) => name === by && found.has(key));
    for (const { key } of asked) found.set(key, found.get(key) ?? value);
    if (by !== undefined || !found.has(primaryKey)) return asked.length > 0;
    found.set(primaryKey, value);
    return true;
  }
}
