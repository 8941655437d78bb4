import assert from 'node:assert/strict';
import { listChanges } from 'nestjs-lru-cache/core';
import { STALE, SHARED } from '../../src/core/storage/entry.js';
import { showEntry } from '../../src/core/events/change.js';
import { inVariant, splitKey, withoutLabel } from '../../src/core/keys/variants.js';

/** Checks that every table's list, indexes, heaps, policy and totals tell the same story. */
export function checkInvariants(registry) {
  const { byName } = registry.engine.types;
  const names = byName.shards.flatMap((shard) => [...shard.keys()]);
  assert.equal(byName.size, names.length, 'count of all names');
  assert.equal(
    byName.nonTags,
    names.filter((name) => !name.startsWith('#')).length,
    'count of names',
  );
  for (const entries of names.map((name) => [...byName.get(name, () => true)]))
    assert.ok(entries.length > 0 && entries.every((entry) => entry.is(SHARED)), 'dead name');

  checkMemory(registry.engine);
  for (const { table } of registry.engine.types.all()) {
    const { index, settings } = table;
    const entries = table.slots.values();
    assert.equal(entries.length, index.byKey.size, 'list and key index');
    assert.equal(table.slots.order.links[0], entries.at(-1)?.slot ?? 0, 'end of the list');
    assert.ok(entries.length <= settings.maxSize && table.weight <= settings.maxWeight, 'limits');
    assert.equal(table.size, entries.filter((entry) => entry.visible).length, 'size');
    const weight = entries.reduce((sum, entry) => sum + entry.details.weight, 0);
    assert.ok(Math.abs(table.weight - weight) < 1e-6, 'weight');

    entries.forEach((entry, i) => {
      assert.ok(entry.is(SHARED) && index.byKey.get(entry.key) === entry, 'key index');
      const { slots } = table;
      assert.equal(slots.order.links[2 * entry.slot], entries[i - 1]?.slot ?? 0, 'backward link');
      assert.ok(Object.is(slots.valueAt(entry.slot), entry.value), 'value in the slot');
      assert.ok([entry.expiresAt, -Infinity].includes(slots.quickUntil(entry.slot)), 'deadline');
      for (const { name, key } of entry.details.aliases)
        assert.ok(index.holder(key, name) === entry, 'alias');
      for (const name of entry.details.names)
        assert.ok([...index.byName.get(name, () => true)].includes(entry), 'name');
    });
    for (const slot of table.slots.order.free) {
      const cells = table.slots.cells.slice(4 * slot, 4 * slot + 4);
      assert.ok(
        cells.every((cell) => cell === undefined),
        'a free slot keeps something',
      );
    }
    for (const [name, space] of index.byAlias) {
      for (const [key, entry] of space)
        assert.ok(entry.is(SHARED) && entry.answers(key, name), 'dead alias');
    }
    const timed = entries.filter((entry) => entry.details.ttl !== Infinity);
    checkQueue(
      table.expiring,
      timed.filter((entry) => !entry.is(STALE)),
    );
    checkQueue(
      table.stale,
      timed.filter((entry) => entry.is(STALE)),
    );
    if (table.policy?.ghosts) assert.equal(table.policy.held, entries.length, 'policy');
  }
}

/** The budget and the report count the entries that are held, and no others. */
function checkMemory({ types, shared, budget }) {
  const tables = [...types.all()].map(({ table }) => table).concat(shared.answers ?? []);
  const entries = tables.flatMap((table) => table.slots.values());
  const total = (all) => all.reduce((sum, { bytes }) => sum + bytes, 0);
  assert.equal(
    budget.used - budget.reserved,
    total(entries.filter(({ charge }) => charge)),
    'memory in use',
  );
  assert.ok(budget.used <= budget.limit, 'memory limit');
  const lines = tables.flatMap(({ usages }) => usages.all());
  assert.equal(total(lines), total(entries), 'memory in the report');
}

function checkQueue({ list, heap: { slots: heap, places }, times, size }, expected) {
  const listed = list.map((slot) => slot);
  const queued = new Set([...listed, ...heap]);
  assert.ok(
    size === expected.length &&
      queued.size === size &&
      expected.every(({ slot, expiresAt }) => queued.has(slot) && times[slot] === expiresAt),
    'expiry queue',
  );
  const inOrder = (a, b) => a === undefined || times[a] <= times[b];
  assert.ok(
    listed.every((slot, i) => inOrder(listed[i - 1], slot)),
    'list order',
  );
  assert.ok(
    places.size === heap.length &&
      heap.every((slot, i) => places.get(slot) === i && inOrder(heap[(i - 1) >> 1], slot)),
    'heap order',
  );
}

/** A listener that applies every change in order. `check` compares it with the caches. */
export function mirrorOf(registry) {
  const mirror = new Map();
  registry.registerCacheChangedHandler((event) => {
    for (const { type, list, key, variant, value, alternateKeys } of listChanges(event)) {
      const name = `${type} ${inVariant(key, variant)}`;
      if (list === 'inserts') mirror.set(name, show(value, alternateKeys));
      else mirror.delete(name);
    }
  });
  return {
    check() {
      const held = registry.getCaches().flatMap((cache) => {
        const { table, name, hasVariants, hasConditions } = registry.engine.types.get(
          cache.getValueType(),
        );
        cache.cleanup();
        // `getEntries` shows one variant, and the mirror holds all.
        const entries =
          hasVariants || hasConditions
            ? table.entries().map((entry) => ({ ...showEntry(entry), key: asInEvents(entry.key) }))
            : cache.getEntries();
        return entries.map(
          ({ key, value, alternateKeys }) => `${name} ${key} ${show(value, alternateKeys)}`,
        );
      });
      const mirrored = [...mirror].map((pair) => pair.join(' '));
      assert.equal(
        mirrored.sort().join('\n'),
        held.sort().join('\n'),
        'the mirror differs from the cache',
      );
    },
  };
}

function asInEvents(place) {
  const { key, variant } = splitKey(place);
  return inVariant(key, variant && withoutLabel(variant));
}

const show = (value, alternateKeys) => JSON.stringify([value, [...alternateKeys].sort()]);
