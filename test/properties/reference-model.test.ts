import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CacheKeyError, CacheRegistry } from 'nestjs-lru-cache/core';
import { checkInvariants, mirrorOf } from '../support/invariants.js';

/** The cache's rules over one array, oldest first, with no thought for speed. */
class Model {
  entries = [];
  time = 0;

  /** @param victims - The keys that a policy other than LRU has evicted, which the model follows. */
  constructor(
    private options,
    private victims,
  ) {
    this.maxSize = options.maxSize;
  }

  isLive = (entry) => this.time < entry.expiresAt;
  isPresent = (entry) => entry !== undefined && this.isLive(entry) && entry.value !== undefined;
  drop = (matches) => (this.entries = this.entries.filter((entry) => !matches(entry)));
  byEmail = (email) => this.entries.find((entry) => entry.value?.email === email);
  find = (key) =>
    this.entries.find((e) => e.key === key) ?? this.entries.find((e) => e.given.includes(key));

  advance(ms) {
    this.time += ms;
    const grace = this.options.staleWhileRevalidate ?? 0;
    this.drop((entry) => this.time >= entry.expiresAt + (entry.value === undefined ? 0 : grace));
  }

  touch(entry) {
    this.entries = [...this.drop((other) => other === entry), entry];
    return entry.value;
  }

  get(key) {
    const entry = this.find(key);
    return entry && this.isLive(entry) ? this.touch(entry) : undefined;
  }

  getBy(email) {
    const entry = this.byEmail(email);
    return this.isPresent(entry) ? this.touch(entry) : undefined;
  }

  load(key, value) {
    const entry = this.find(key);
    if (entry && this.isLive(entry)) return this.touch(entry);
    const earlier = entry?.key === key ? entry.given : [];
    this.drop((other) => other === entry);
    if (value !== undefined) this.put(key, value, earlier, this.options.ttl);
    else if (this.options.missingTtl) this.put(key, undefined, [], this.options.missingTtl);
    return entry ? entry.value : value;
  }

  set(key, value, alias, ttl = this.options.ttl) {
    const holder = this.entries.find((entry) => entry.given.includes(alias));
    if (this.isPresent(holder) && holder.key !== key) return 'taken';
    const previous = this.entries.find((entry) => entry.key === key);
    const given = [
      ...new Set([...(this.isPresent(previous) ? previous.given : []), ...(alias ? [alias] : [])]),
    ];
    this.drop(
      (entry) => entry === previous || entry === holder || entry.value?.email === value.email,
    );
    this.drop(
      (entry) => entry.value === undefined && (entry.mayBeAlias || given.includes(entry.key)),
    );
    this.usesAliases ||= alias !== undefined;
    this.put(key, value, given, ttl);
  }

  put(key, value, given, ttl = Infinity) {
    const weight = this.options.weigh ? (value?.weight ?? 1) : 0;
    if (ttl === 0 || weight > this.options.maxWeight) return;
    this.drop(
      (entry) =>
        value !== undefined &&
        (entry.value?.email === value.email || (!entry.value && given.includes(entry.key))),
    );
    this.entries.push({
      key,
      value,
      given,
      weight,
      expiresAt: this.time + ttl,
      mayBeAlias: this.usesAliases,
    });
    this.shrink();
  }

  shrink() {
    const weight = () => this.entries.reduce((sum, entry) => sum + entry.weight, 0);
    while (this.entries.length > this.maxSize || weight() > this.options.maxWeight) {
      const [expired] = this.entries
        .filter((e) => !this.isLive(e))
        .sort((a, b) => a.expiresAt - b.expiresAt);
      const key =
        expired?.key ?? (this.options.policy ? this.victims.shift() : this.entries[0].key);
      expect(this.entries.map((entry) => entry.key)).toContain(key);
      this.drop((entry) => entry.key === key);
    }
  }

  delete(key) {
    const wasCached = this.isPresent(this.entries.find((entry) => entry.key === key));
    this.drop((entry) => entry.key === key || (entry.value === undefined && entry.mayBeAlias));
    return wasCached;
  }

  deleteBy(email) {
    const entry = this.byEmail(email);
    if (this.isPresent(entry)) return this.delete(entry.key);
    this.drop((other) => other === entry || other.value === undefined);
    return false;
  }

  shown() {
    return this.entries
      .filter(this.isPresent)
      .map(({ key, value, given }) => ({ key, value, alternateKeys: new Set(given) }));
  }
}

const key = fc.constantFrom('1', '2', '3', '4', '5', 'a', 'b');
const email = fc.constantFrom('p', 'q', 'r', 's', 't', 'u');
const tag = fc.constantFrom('x', 'y', 'z');
const value = fc.record(
  { email, tag, weight: fc.integer({ min: 0, max: 9 }), n: fc.nat(99) },
  { noNullPrototype: true },
);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const step = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const setStep = step(
  'set',
  key,
  value,
  maybe(fc.constantFrom('a', 'b', '1')),
  maybe(fc.constantFrom(0, 1000, 5000)),
);

const steps = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: setStep },
    { weight: 4, arbitrary: step('load', key, maybe(value)) },
    { weight: 3, arbitrary: step('get', key) },
    { weight: 2, arbitrary: step('advance', fc.constantFrom(1000, 2000)) },
    step('getBy', email),
    step('peek', key),
    step('delete', key),
    step('deleteBy', email),
    step('invalidate', tag),
    step('resize', fc.integer({ min: 1, max: 6 })),
    step('clear'),
  ),
  { minLength: 20, maxLength: 60 },
);

/** Each step on the cache, and then on the model. */
const STEPS = {
  set: [
    ({ cache }, key, value, alternateKeys, ttl) => {
      try {
        cache.set({ key, value, alternateKeys, ttl });
      } catch (error) {
        return error instanceof CacheKeyError ? 'taken' : error;
      }
    },
    (model, ...args) => model.set(...args),
  ],
  load: [
    ({ cache }, key, value) => cache.get(key, false, () => value && { key, value }),
    (m, ...args) => m.load(...args),
  ],
  get: [({ cache }, key) => cache.get(Number(key) || key), (model, key) => model.get(key)],
  getBy: [({ cache }, email) => cache.getBy('email', email), (model, email) => model.getBy(email)],
  peek: [
    ({ cache }, key) => [cache.has(key), cache.peek(key)],
    (model, key) =>
      model.isPresent(model.find(key)) ? [true, model.find(key).value] : [false, undefined],
  ],
  delete: [({ cache }, key) => cache.delete(key), (model, key) => model.delete(key)],
  deleteBy: [
    ({ cache }, email) => cache.deleteBy('email', email),
    (model, email) => model.deleteBy(email),
  ],
  invalidate: [
    ({ registry }, tag) => registry.invalidateTags(tag),
    (model, tag) => void model.drop(({ value }) => value === undefined || value.tag === tag),
  ],
  resize: [
    ({ cache }, size) => cache.setMaxSize(size),
    (model, size) => ((model.maxSize = size), model.shrink()),
  ],
  clear: [({ cache }) => cache.clear(), (model) => void model.drop(() => true)],
  advance: [() => {}, (model, ms) => model.advance(ms)],
};

const MATRIX = [{}, { ttl: 3000 }, { ttl: 2000, staleWhileRevalidate: 2000 }]
  .flatMap((time) => [time, { ...time, maxWeight: 8, weigh: (value) => value.weight }])
  .flatMap((sized) => [sized, { ...sized, missingTtl: 2000 }, { ...sized, policy: 's3-fifo' }]);

test.each(MATRIX)('the cache follows the reference model with %j', (extra) => {
  const property = fc.property(steps, (sequence) => {
    const victims = [];
    const errors = [];
    const model = new Model({ maxSize: 4, ...extra }, victims);
    const registry = new CacheRegistry({
      now: () => model.time,
      onError: (error) => errors.push(error),
    });
    registry.define('T', {
      maxSize: 4,
      alternateKeys: { email: (value) => value.email },
      tags: (value) => value.tag,
      onRemove: (key, _value, cause) => cause === 'size' && victims.push(key),
      dispatchLruRemoves: true,
      dispatchClearRemoves: true,
      ...extra,
    });
    const cache = registry.getCache('T');
    const mirror = mirrorOf(registry);
    for (const [name, ...args] of sequence) {
      // A tick for each step, so that no two entries expire at the same time.
      model.advance(1);
      const [real, expected] = STEPS[name];
      expect(real({ registry, cache }, ...args)).toEqual(expected(model, ...args));
      checkInvariants(registry);
      expect(cache.getEntries()).toEqual(model.shown());
      mirror.check();
    }
    expect(errors).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
