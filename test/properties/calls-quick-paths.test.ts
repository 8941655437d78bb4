import { isDeepStrictEqual } from 'node:util';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { checkInvariants } from '../support/invariants.js';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const KEYS = [1, '1', 2, '2', 1.5, 'a', '', UUID, UUID.toUpperCase(), [1], '\0~["1"]', null];

const OPERATIONS = {
  set: ({ cache }, key, value) => cache.set(key, value),
  setAgain: ({ cache }, key, value) => cache.set(key, value),
  setTimed: ({ cache }, key, value) => cache.set(key, value, { ttl: 2 }),
  setTagged: ({ cache }, key, value) => cache.set(key, value, { tags: 'tag' }),
  setAliased: ({ cache }, key, value) => cache.set({ key, value, alternateKeys: [2] }),
  get: ({ cache }, key) => cache.get(key),
  getAgain: ({ cache }, key) => cache.get(key),
  load: ({ cache }, key, value) => cache.getOrLoad(key, () => value),
  delete: ({ cache }, key) => cache.delete(key),
  untag: ({ registry }) => registry.invalidateTags('tag'),
  resize: ({ cache }, _key, value) => cache.setMaxSize(1 + (value ?? 0)),
  wait: (subject) => ++subject.time,
};

/** A listener and a `verify` that never draws change no answer, but rule out every short way. */
function subjectOf(isQuick) {
  const subject: Record<string, unknown> = { time: 0 };
  const User = { maxSize: 3, missingTtl: 3, verify: isQuick ? 0 : Number.MIN_VALUE };
  const registry = new CacheRegistry({ now: () => subject.time, caches: { User } });
  if (!isQuick) registry.registerCacheChangedHandler(() => {});
  return Object.assign(subject, { registry, cache: registry.getCache('User') });
}

test('the short ways of `get` and `set` answer as the long ones do', async () => {
  const step = fc.tuple(
    fc.constantFrom(...Object.keys(OPERATIONS)),
    fc.constantFrom(...KEYS),
    fc.constantFrom(0, 1, 2, 3, null, undefined),
  );
  const run = async (subject, steps) => {
    const answers = [];
    for (const [name, ...args] of steps) {
      try {
        answers.push(await OPERATIONS[name](subject, ...args));
      } catch (error) {
        answers.push(error.name);
      }
    }
    checkInvariants(subject.registry);
    return [answers, subject.cache.getEntries(), subject.cache.getStats()];
  };
  const property = async (steps) =>
    expect(await run(subjectOf(true), steps)).toEqual(await run(subjectOf(false), steps));
  const steps = fc.array(step, { maxLength: 30, size: 'max' });
  await fc.assert(fc.asyncProperty(steps, property), { seed: 4, numRuns: 500 });
});

function objectsIn(value, found = new Set()) {
  if (typeof value !== 'object' || value === null || found.has(value)) return found;
  found.add(value);
  const parts = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
  for (const part of parts) objectsIn(part, found);
  return found;
}

test('with `clone: true`, each copy equals the value and shares no object with another', () => {
  class Row {}
  const cache = new CacheRegistry({ defaults: { clone: true } }).getCache('User');
  const { value: values } = fc.letrec((tie) => {
    const fields = fc.dictionary(
      fc.constantFrom('a', 'b', '0', 'toString', '__proto__'),
      tie('value'),
    );
    return {
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(fc.constantFrom(1, 'a', null, undefined, 1n), fc.date({ noInvalidDate: true })),
        fields,
        fields.map((own) => Object.create(Row.prototype, Object.getOwnPropertyDescriptors(own))),
        fc.array(tie('value'), { maxLength: 3 }),
        fc.sparseArray(tie('value'), { maxLength: 3 }),
        tie('value').map((part) => [part, part]),
        tie('value').map((part) => Object.assign([1], { part })),
        tie('value').map((part) => new Map([[1, part]])),
      ),
    };
  });
  const property = (value) => {
    cache.set(1, value);
    const all = [value, cache.get(1), cache.get(1)];
    expect(all.map((copy) => isDeepStrictEqual(copy, value))).toEqual([true, true, true]);
    expect(objectsIn(all).size).toBe(1 + 3 * objectsIn(value).size);
  };
  fc.assert(fc.property(values, property), { seed: 5, numRuns: 1000 });
});
