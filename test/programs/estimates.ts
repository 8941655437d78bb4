// Prints the estimate over the true memory, for each kind of result.
import { randomBytes, randomUUID } from 'node:crypto';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { estimateOverTruth } from './heap.js';

const text = (length) => randomBytes(length / 2).toString('hex');
const times = (length, make) => Array.from({ length }, (_, i) => make(i));
const row = (id) => ({
  id,
  name: text(16),
  bio: text(120),
  score: id / 7,
  at: new Date(),
  on: true,
});

class Author {
  constructor(
    readonly id,
    readonly name = text(20),
    readonly posts = times(20, (i) => new Post(i, this)),
  ) {}
}
class Post {
  tags = new Set([text(8), text(8)]);
  title = text(40);
  constructor(
    readonly id,
    readonly author,
  ) {}
}

class Link {
  constructor(readonly next) {}
}
const chain = (length) => new Link(length === 0 ? text(100_000) : chain(length - 1));
class Page {
  constructor(readonly html) {}
}

/** How many entries, and the result for one. */
const KINDS = {
  number: [30_000, (id) => id],
  row: [10_000, row],
  'many rows': [20, () => times(1000, row)],
  'rows of which one is long': [
    20,
    () => times(500, (i) => ({ i, text: text(i === 333 ? 4e5 : 10) })),
  ],
  'entity graph': [500, (id) => new Author(id)],
  'long string': [100, () => text(100_000)],
  'long string outside Latin-1': [100, () => Buffer.from(`é€${text(50_000)}`).toString()],
  buffer: [100, () => ({ data: randomBytes(100_000) })],
  numbers: [100, () => times(10_000, (i) => i / 3)],
  map: [50, () => new Map(times(2000, (i) => [text(10), i]))],
  'record keyed by UUID': [50, () => Object.fromEntries(times(2000, (i) => [randomUUID(), i]))],
  'part of a buffer': [200, () => ({ head: randomBytes(100_000).subarray(0, 10_000) })],
  'excerpt of a long text': [5000, () => text(5000).slice(0, 200)],
  'text behind a chain of instances': [100, () => chain(8)],
  'text in a declared immutable': [100, () => ({ page: new Page(text(100_000)) })],
  'parsed JSON': [100, () => JSON.parse(JSON.stringify({ rows: times(200, row) }))],
};

/** Only a copy can let go of the rest of the text. */
const COPIED = {
  'row with an excerpt': [5000, (id) => ({ id, excerpt: text(5000).slice(0, 200) })],
  'rows with excerpts': [100, () => times(50, (id) => ({ id, of: [text(5000).slice(0, 200)] }))],
};

const ratios = {};
for (const clone of [true, false]) {
  for (const [kind, [count, make]] of Object.entries({ ...KINDS, ...(clone && COPIED) })) {
    const registry = new CacheRegistry({
      maxMemory: '1gb',
      immutable: [Page],
      defaults: { clone, maxSize: null },
    });
    const cache = registry.getCache('Result');
    ratios[`${kind}, clone: ${clone}`] = await estimateOverTruth(registry, async () => {
      for (let id = 0; id < count; id++) await cache.getOrLoad(id, async () => make(id));
    });
  }
}
console.log(JSON.stringify(ratios));
