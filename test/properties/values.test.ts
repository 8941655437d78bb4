// Through a cached method, any run of reads and changes gives what the bare method gives.
import { EventEmitter } from 'node:events';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Cached } from 'nestjs-lru-cache';
import { serviceWith } from '../support/nest.js';

let codeRuns = 0;
let isStored = false;
const counted = (value?) => (codeRuns++, value);

class Entity {
  count = 0;
  part;
  get shown() {
    return counted(this.count);
  }
  get [Symbol.toStringTag]() {
    return counted('Entity');
  }
  toJSON() {
    delete this.count;
    return counted(this);
  }
}
class Shadowing {
  constructor() {
    Object.defineProperty(this, 'count', {
      value: 0,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }
  set count(_) {
    counted();
  }
}
class Private {
  #count = 0;
  get count() {
    return counted(this.#count);
  }
  set count(count) {
    this.#count = count;
  }
}
const counts = new WeakMap();
class Weak {
  constructor() {
    counts.set(this, 0);
  }
  get count() {
    return counted(counts.get(this));
  }
  set count(count) {
    counts.set(this, count);
  }
}
class List extends Array {
  count = 0;
  static get [Symbol.species]() {
    return counted(Array);
  }
}
class Index extends Map {
  count = 0;
  [Symbol.iterator]() {
    // A serializer does iterate.
    return isStored ? super[Symbol.iterator]() : counted(super[Symbol.iterator]());
  }
}

const SYMBOL = Symbol('part');
const field = (make) => ({
  make,
  read: (it) => it.count,
  change: (it) => it.count++,
  slot: 'part',
});
/** For each kind of object: how to make one, read and change its own state, and where it holds another. */
const COPYABLE = {
  record: field(() => ({ count: 0 })),
  bare: field(() => Object.assign(Object.create(null), { count: 0 })),
  entity: { ...field(() => new Entity()), read: (it) => it.shown },
  shadowing: field(() => new Shadowing()),
  symbol: { ...field(() => ({ count: 0 })), slot: SYMBOL },
  proto: { ...field(() => JSON.parse('{"count":0,"__proto__":0}')), slot: '__proto__' },
  hidden: field(() =>
    Object.defineProperties({}, { count: { value: 0, writable: true }, part: { writable: true } }),
  ),
  frozen: { ...field(() => ({ count: 0 })), finish: Object.freeze },
  sealed: {
    ...field(() => new Entity()),
    finish: Object.seal,
    change: (it) => (it.count++, (it.more = 1)),
  },
  array: { make: () => [0], read: (it) => it.length, change: (it) => it.push(0), slot: 0 },
  sparse: {
    make: () => Array(3),
    read: (it) => Object.keys(it).join(),
    change: (it) => it.push(0),
    slot: 1,
  },
  list: { ...field(() => new List()), slot: 0 },
  index: field(() => new Index()),
  date: { make: () => new Date(0), read: (it) => +it, change: (it) => it.setTime(+it + 1) },
  datedRecord: {
    make: () => new Date(0),
    read: (it) => +it,
    change: (it) => it.setTime(+it + 1),
    slot: 'part',
  },
  regExp: { make: () => /a/g, read: (it) => it.lastIndex, change: (it) => it.test('aaa') },
  buffer: { make: () => Buffer.of(0), read: (it) => it[0], change: (it) => it[0]++ },
  view: {
    make: () => new DataView(new ArrayBuffer(1)),
    read: (it) => it.getUint8(0),
    change: (it) => it.setUint8(0, 1),
  },
  map: {
    make: () => new Map(),
    read: (it) => it.size,
    change: (it) => it.set(it.size, 0),
    put: (it, part) => it.set(part, part),
    get: (it) => it.get([...it.keys()][0]),
  },
  set: {
    make: () => new Set(),
    read: (it) => it.size,
    change: (it) => it.add(it.size),
    put: (it, part) => it.add(part),
    get: (it) => [...it][0],
  },
};
const NOT_COPYABLE = {
  private: field(() => new Private()),
  weak: field(() => new Weak()),
  emitter: field(() => Object.assign(new EventEmitter(), { count: 0 })),
  inheriting: {
    make: () => Object.create({ list: [] }),
    read: (it) => it.list.length,
    change: (it) => it.list.push(0),
    slot: 'part',
  },
  proxy: field(() => {
    const trap = (name) => [
      name,
      (...args) => (args[1] === 'then' ? undefined : counted(Reflect[name](...args))),
    ];
    return new Proxy(
      { count: 0 },
      Object.fromEntries(
        ['get', 'has', 'ownKeys', 'getPrototypeOf', 'getOwnPropertyDescriptor'].map(trap),
      ),
    );
  }),
  accessor: {
    ...field(() => {
      const self = { count: 0 };
      return Object.defineProperty(self, 'total', {
        get: () => counted(self.count),
        enumerable: true,
      });
    }),
    read: (it) => it.total,
  },
  closure: {
    make: (count = 0) => ({ next: (by) => counted((count += by)) }),
    read: (it) => it.next(0),
    change: (it) => it.next(1),
    slot: 'part',
  },
  twoViews: {
    make: (bytes = new ArrayBuffer(1)) => ({
      one: new Uint8Array(bytes),
      other: new Int8Array(bytes),
    }),
    read: (it) => it.other[0],
    change: (it) => it.one[0]++,
    slot: 'part',
  },
  weakMap: {
    make: () => new WeakMap(),
    read: (it) => it.has(Entity),
    change: (it) => it.set(Entity, 1),
    slot: 'part',
  },
};
const KINDS = { ...COPYABLE, ...NOT_COPYABLE };

/** A recipe is a list of objects, each of which holds any one of them. The value holds the first and the last. */
function build(recipe) {
  const objects = recipe.map(([kind]) => KINDS[kind].make());
  recipe.forEach(([kind, to], i) => {
    const {
      slot,
      put = (it, part) => slot !== undefined && (it[slot] = part),
      finish,
    } = KINDS[kind];
    put(objects[i], objects[to % objects.length]);
    finish?.(objects[i]);
  });
  return recipe.length === 1 ? objects[0] : [objects[0], objects.at(-1)];
}

/** The objects that can be reached, with their numbers in the recipe. One that is reached twice is listed twice. */
function reach(recipe, value) {
  const ends =
    recipe.length === 1
      ? [[0, value]]
      : [
          [0, value[0]],
          [recipe.length - 1, value[1]],
        ];
  return ends.flatMap((start) => {
    const chain = [start];
    while (chain.length <= recipe.length) {
      const [i, object] = chain.at(-1);
      const { slot, get = (it) => it[slot] } = KINDS[recipe[i][0]];
      if (get(object) === undefined) break;
      chain.push([recipe[i][1] % recipe.length, get(object)]);
    }
    return chain;
  });
}

function observe(recipe, value) {
  const reached = reach(recipe, value);
  return reached.map(([i, object]) => [
    KINDS[recipe[i][0]].read(object),
    reached.findIndex(([, other]) => other === object),
    object.constructor?.name,
    Reflect.ownKeys(object).map(String).join(),
    Object.keys(object).join(),
  ]);
}

function change(recipe, value, which) {
  const reached = reach(recipe, value);
  const [i, object] = reached[which % reached.length];
  try {
    KINDS[recipe[i][0]].change(object);
    return 'changed';
  } catch (error) {
    return error.name;
  }
}

const kinds = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(...Object.keys(COPYABLE)) },
  { weight: 1, arbitrary: fc.constantFrom(...Object.keys(NOT_COPYABLE)) },
);
const recipes = fc.array(fc.tuple(kinds, fc.nat(9)), { minLength: 1, maxLength: 6 });
/** A number of concurrent calls, or a change of one object of one caller's value. */
const steps = fc.array(fc.oneof(fc.integer({ min: 1, max: 3 }), fc.tuple(fc.nat(9), fc.nat(9))), {
  maxLength: 8,
});

test.each([
  [{ clone: true }, 1],
  [{ clone: true, track: true, verify: 0.5 }, 2],
])(
  'with %j, callers get what the bare method gives, and no code of the value runs',
  async (defaults, seed) => {
    let make;
    const { call, cache, method, errors } = await serviceWith(Cached('User'), async () => make(), {
      defaults,
    });
    const seen = { copied: 0, refused: 0 };
    const property = async (recipe, run) => {
      cache.clear();
      method.mockClear();
      const made = [];
      // Building runs a proxy's traps, which is not the cache's doing.
      make = (before = codeRuns) => (made.push(build(recipe)), (codeRuns = before), made.at(-1));
      const [cached, bare] = [[], []];
      for (const step of [1, ...run, 1]) {
        if (typeof step === 'number') {
          codeRuns = 0;
          cached.push(...(await Promise.all(Array.from({ length: step }, () => call(1)))));
          expect(codeRuns).toBe(0);
          while (bare.length < cached.length) bare.push(build(recipe));
        } else {
          const at = step[0] % cached.length;
          expect(change(recipe, cached[at], step[1])).toBe(change(recipe, bare[at], step[1]));
        }
        expect(cached.map((it) => observe(recipe, it))).toEqual(
          bare.map((it) => observe(recipe, it)),
        );
      }
      expect(cached[0] === made[0]).toBe(true);
      const isCopyable = reach(recipe, bare[0]).every(([i]) => recipe[i][0] in COPYABLE);
      expect(cache.has(1)).toBe(isCopyable);
      seen[isCopyable ? 'copied' : 'refused']++;
    };
    await fc.assert(fc.asyncProperty(recipes, steps, property), { seed, numRuns: 300 });
    expect(Math.min(seen.copied, seen.refused)).toBeGreaterThan(40);
    expect(errors).toEqual([]);
  },
);

test.each([
  ['by reference', {}],
  ['with `enabled: false`', { enabled: false, defaults: { clone: true } }],
  ['with a store', { defaults: { ttl: '1m' }, caches: { User: { store: new Map() } } }],
])('%s, no code of a result runs', async (_, options) => {
  let value;
  const { call, registry } = await serviceWith(Cached('User'), async () => value, options);
  let key = 0;
  isStored = 'caches' in options;
  const property = async (recipe) => {
    [value, codeRuns] = [build(recipe), 0];
    expect((await call(++key)) === value).toBe(true);
    await call(key);
    await registry.sync();
    expect(codeRuns).toBe(0);
  };
  await fc.assert(fc.asyncProperty(recipes, property), { seed: 3, numRuns: 200 });
});
