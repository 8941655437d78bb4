import { OURS } from './library.js';
import { KINDS } from './measure.js';

/** For the console. Each target: what is measured, its figures, and the bound that all of them must keep. */
export function targetsOf(results) {
  const { loadingHit, loadingMixed, plainHit, plainMixed, heap, http, bus } = results;
  const { calls, copies, features, growth, trackedHit } = results;
  const ratio = (row, who, peer) => [row[who].median / row[peer].median];
  const time = (results, peer, who = OURS) =>
    KINDS.map((kind) => results[kind][who].median / results[kind][peer].median);
  const speed = (results, peer) => time(results, peer).map((ratio) => 1 / ratio);
  const share = (name, of) => [http[name].median / http[of].median];
  const slowerPeers = [
    'lru-cache fetch',
    'lru-cache fetch, exact clock',
    'async-cache-dedupe',
    'cache-manager',
    'bentocache',
  ];
  return [
    [
      '`@Cached` hit: speed against cache-manager',
      speed(loadingHit, 'cache-manager'),
      { least: 5 },
    ],
    [
      '`@Cached` hit: speed against async-cache-dedupe',
      speed(loadingHit, 'async-cache-dedupe'),
      { least: 3 },
    ],
    ['`@Cached` hit: time against layered-loader', time(loadingHit, 'layered-loader'), { most: 1 }],
    [
      '`@Cached` hit: time against lru-cache with an exact clock',
      time(loadingHit, 'lru-cache fetch, exact clock'),
      { most: 1 },
    ],
    [
      '`@Cached` hit: time against an awaited `Map`',
      time(loadingHit, 'awaited Map'),
      { most: 1.5 },
    ],
    [
      'Hit by an alternate key: time against a plain hit',
      ratio(features, 'hit by alternate key', 'hit by primary key'),
      { most: 1.25 },
    ],
    ...Object.entries(calls).map(([call, row]) => [
      `Hit with ${call}: time against layered-loader`,
      ratio(row, OURS, 'layered-loader'),
      { most: call.includes('copy') ? 0.25 : call.includes('acme') ? 0.9 : 1 },
    ]),
    [
      'Copy with a shared author, and with a `Buffer`: time against a tree',
      ['a shared author', 'a Buffer'].map(
        (page) => copies[page].hit.median / copies['a tree'].hit.median,
      ),
      { most: 1.25 },
    ],
    ['A miss with a copy: time against a hit', ratio(copies['a tree'], 'miss', 'hit'), { most: 5 }],
    [
      'Tracked hit: time against an untracked one',
      ratio(trackedHit, 'tracked', 'untracked'),
      { most: 1.1 },
    ],
    [
      '`get` and `set` at each size: time against a `Map`',
      Object.values(growth).flatMap((row) => ratio(row, OURS, 'Map')),
      { most: 3 },
    ],
    [
      '`@Cached` on orm-busy: time against layered-loader',
      time(loadingMixed, 'layered-loader'),
      { most: 0.9 },
    ],
    [
      '`@Cached` on orm-busy: speed against the fastest other peer',
      KINDS.map((_, i) => Math.min(...slowerPeers.map((peer) => speed(loadingMixed, peer)[i]))),
      { least: 2 },
    ],
    ['`get` hit: time against lru-cache', time(plainHit, 'lru-cache'), { most: 1 }],
    [
      '`get` and `set` on orm-busy: time against lru-cache',
      time(plainMixed, 'lru-cache'),
      { most: 1.15 },
    ],
    [
      '`LruMap` on orm-busy: time against lru-cache',
      time(plainMixed, 'lru-cache', 'LruMap'),
      { most: 1 },
    ],
    ['Bytes for a plain entry', [heap[OURS].median], { most: 90 }],
    ['Route: requests against a constant', share('@Cached', 'constant'), { least: 0.95 }],
    [
      'Route with `transactions`: requests against a constant',
      share('@Cached with transactions', 'constant'),
      { least: 0.92 },
    ],
    [
      'Route: requests against `CacheInterceptor`',
      share('@Cached', 'CacheInterceptor'),
      { least: 1 },
    ],
    [
      'Route with `transactions`: requests against `CacheInterceptor`',
      share('@Cached with transactions', 'CacheInterceptor'),
      { least: 1 },
    ],
    [
      'Bus: p99 in ms from write to remote eviction, at 1,000 writes a second',
      [bus.rates[1000].p99],
      { most: 10 },
    ],
    [
      'Bus: writes a second that three instances sustain',
      [bus.rates[60_000].perSecond],
      { least: 20_000 },
    ],
    [
      'Bus: time of a local hit against no bus',
      [bus.hits.on.median / bus.hits.off.median],
      { most: 1.25 },
    ],
  ];
}
