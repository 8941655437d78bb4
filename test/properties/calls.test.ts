import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { StreamableFile } from '@nestjs/common';
import fc from 'fast-check';
import { firstValueFrom, from } from 'rxjs';
import { Cached } from 'nestjs-lru-cache';
import { build, BUILDERS, Dto, Vault } from '../support/arguments.js';
import { serviceWith } from '../support/nest.js';

const NO_KEYS = ['function', 'stream', 'vault', 'cycle'];
const SCALARS = ['number', 'text', 'bigint', 'id'];
const RECORDS = ['object', 'dto', 'operators'];

function meaningOf([kind, part]) {
  if (SCALARS.includes(kind)) return part;
  if (kind === 'list') return [kind, part.map(meaningOf)];
  if (kind !== 'map' && !RECORDS.includes(kind)) return [kind, part];
  const given = part.filter(([, [inner]]) => kind === 'map' || inner !== 'undefined');
  const label = kind === 'operators' && given.length === 0 ? 'object' : kind;
  return [label, given.map(([name, inner]) => [name, meaningOf(inner)])];
}

function meaningOfCall(recipes) {
  const count = recipes.findLastIndex(([kind]) => kind !== 'undefined') + 1;
  return JSON.stringify(recipes.slice(0, count).map(meaningOf));
}

const small = fc.nat(2);
const name = fc.constantFrom('a', 'b', 'c');
const ofKinds = (kinds, part) => fc.tuple(fc.constantFrom(...kinds), part);

function recipesOf(leaves, records) {
  return fc.letrec((tie) => ({
    any: fc.oneof(
      { maxDepth: 2 },
      fc.oneof(
        { arbitrary: ofKinds(leaves, small), weight: 6 },
        ofKinds(['literal'], fc.constantFrom(null, true, false, 'true', '', '\0~[]', '"1"')),
        fc.constant(['undefined', 0]),
        ofKinds(['set'], fc.uniqueArray(name)),
      ),
      ofKinds(['list'], fc.array(tie('any'), { maxLength: 2 })),
      ofKinds(records, fc.uniqueArray(fc.tuple(name, tie('any')), { selector: ([key]) => key })),
    ),
  })).any;
}

const NESTING = ['list', 'set', 'map', ...RECORDS];
const LEAVES = Object.keys(BUILDERS).filter(
  (kind) => ![...NESTING, 'literal', 'undefined'].includes(kind),
);
const calls = fc.array(recipesOf(LEAVES, ['map', ...RECORDS]), { maxLength: 3 });

/** The recipe with one small change, at the place that the choices lead to. */
function nudge([kind, part], [choice = 0, ...choices]) {
  if (SCALARS.includes(kind) && choice % 2) return [SCALARS[(choice >> 1) % 4], part];
  if (LEAVES.includes(kind)) return [kind, (part + 1) % 3];
  if (!NESTING.includes(kind)) return ['list', []];
  if (kind === 'set' || part.length === 0 || choice % 3 === 0) return [kind, part.toReversed()];
  const at = choice % part.length;
  const old = part[at];
  return [
    kind,
    part.with(at, kind === 'list' ? nudge(old, choices) : [old[0], nudge(old[1], choices)]),
  ];
}

/** Unrelated calls seldom collide, so most second calls are made from the first. */
const pairs = fc
  .tuple(calls, calls, fc.nat(5), fc.array(fc.nat(11), { minLength: 4, maxLength: 4 }))
  .map(([first, other, how, choices]) => {
    const wrapped = [['list', first]];
    const padded = [...first, ['undefined', 0]];
    return [first, [other, wrapped, padded][how] ?? nudge(['list', first], choices)[1]];
  });

function* once(value) {
  yield value;
}
/** How a result holds the answer, how a caller gets it out, and whether that can be done twice. */
const RESULTS = [
  [(it) => it, (it) => it, true],
  [(it) => ({ rows: [it] }), ({ rows }) => rows.pop(), true],
  [(it) => Object.assign(new Dto(), { it }), (dto) => dto instanceof Dto && dto.it, true],
  [(it) => new Vault(it), (vault) => vault.open(), false],
  [(it) => new Map([[1, Buffer.from(it)]]), (map) => String(map.get(1)), true],
  [(it) => ({ body: Readable.from([it]) }), ({ body }) => text(body), false],
  [(it) => new StreamableFile(Buffer.from(it)), (file) => text(file.getStream()), false],
  [(it) => new Response(it), (response) => response.text(), false],
  [once, (items) => items.next().value, false],
  [(it) => ({ items: from(once(it)) }), ({ items }) => firstValueFrom(items), false],
];

test.each([false, true])(
  'a decorated method answers as the bare one, and a repeated call is a hit (track: %s)',
  async (track) => {
    let answer;
    const { call, method, cache, errors } = await serviceWith(
      Cached('User'),
      async () => answer(),
      { defaults: { clone: true, track } },
    );
    const seen = { hits: 0, sameMeaning: 0, uncached: 0 };
    const property = async (pair, [wrap, unwrap, isReusable], isConcurrent) => {
      cache.clear();
      const [a, b] = pair.map(meaningOfCall);
      const ask = async (recipes) => {
        answer = () => wrap(meaningOfCall(recipes));
        return unwrap(await call(...recipes.map(build)));
      };
      if (isConcurrent && isReusable) expect(await Promise.all(pair.map(ask))).toEqual([a, b]);
      else expect([await ask(pair[0]), await ask(pair[1])]).toEqual([a, b]);
      const isCached = isReusable && !NO_KEYS.some((kind) => b.includes(`"${kind}"`));
      method.mockClear();
      // From the third on, a call may take a shorter way to its key.
      expect([await ask(pair[1]), await ask(pair[1])]).toEqual([b, b]);
      expect(method).toHaveBeenCalledTimes(isCached ? 0 : 2);
      for (let i = 0; i < 3; i++) expect(await ask(pair[0])).toBe(a);
      if (isCached && a === b) expect(method).not.toHaveBeenCalled();
      expect(await ask(pair[1])).toBe(b);
      seen[!isCached ? 'uncached' : a === b ? 'sameMeaning' : 'hits']++;
    };
    const results = fc.constantFrom(...RESULTS, ...RESULTS.slice(0, 5));
    await fc.assert(fc.asyncProperty(pairs, results, fc.boolean(), property), {
      seed: track ? 2 : 1,
      numRuns: 600,
    });
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(40);
    expect(errors).toEqual([]);
  },
);
