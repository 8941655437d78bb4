import { EventEmitter } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import { Decimal128, ObjectId } from 'bson';
import dayjs from 'dayjs';
import { DateTime } from 'luxon';
import moment from 'moment';
import { DataTypes, Sequelize } from 'sequelize';
import { setup, throws } from '../support/harness.js';

class Person {
  constructor(public name) {}
  get greeting() {
    return `Hello ${this.name}`;
  }
}
class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}
class Page extends Array {
  total = 9;
}
class Index extends Map {
  label = 'index';
}

function copyOf(value) {
  const { cache } = setup({ clone: true });
  cache.set(1, value);
  return cache.get(1);
}

describe('clone: true', () => {
  test.each([
    ['a class', () => new Person('a'), (it) => (it.name = 'b')],
    ['a nested class', () => ({ all: [new Person('a')] }), (it) => (it.all[0].name = 'b')],
    ['a Date', () => new Date(5), (it) => it.setTime(6)],
    ['a RegExp', () => /a/gi, (it) => it.compile('b')],
    ['a Buffer', () => Buffer.from('ab'), (it) => it.fill(0)],
    ['a typed array', () => Float64Array.of(1.5, 2), (it) => it.fill(0)],
    ['an ArrayBuffer', () => Uint8Array.of(1).buffer, (it) => new Uint8Array(it).fill(0)],
    ['a DataView', () => new DataView(Uint8Array.of(1, 2).buffer, 1), (it) => it.setUint8(0, 9)],
    ['a Map', () => new Map([[1, new Person('a')]]), (it) => (it.get(1).name = 'b')],
    ['a Set', () => new Set([new Person('a')]), (it) => ([...it][0].name = 'b')],
    ['a subclass of Array', () => Page.of(1, 2), (it) => it.pop()],
    ['a subclass of Map', () => new Index([[1, 2]]), (it) => it.clear()],
    ['no prototype', () => Object.assign(Object.create(null), { a: 1 }), (it) => (it.a = 2)],
    ['a symbol key', () => ({ [Symbol.for('a')]: [1] }), (it) => it[Symbol.for('a')].pop()],
    ['what a frozen object holds', () => Object.freeze({ a: [1] }), (it) => it.a.pop()],
    ['a Moment', () => moment.utc(5), (it) => it.add(1, 'day')],
  ])('keeps %s, and no caller can change the cached one', async (_, make, change) => {
    const { cache } = setup({ clone: true });
    const given = make();
    cache.set(1, given);
    const loaded = await Promise.all([cache.getOrLoad(2, make), cache.getOrLoad(2, make)]);
    for (const value of [given, cache.get(1), cache.getEntries()[0].value, loaded[0]])
      change(value);
    const show = (value) => (moment.isMoment(value) ? value.format() : value);
    for (const value of [cache.get(1), cache.get(2), loaded[1]])
      expect(show(value)).toStrictEqual(show(make()));
  });

  test('keeps cycles, and what two fields share', () => {
    const [parent, shared] = [new Person('a'), new Date(5)];
    Object.assign(parent, { children: new Set([{ parent }]), from: shared, to: shared });
    const copy = copyOf(parent);
    expect(copy).not.toBe(parent);
    expect([...copy.children][0].parent).toBe(copy);
    expect(copy.from).toBe(copy.to);
    expect(copy.greeting).toBe('Hello a');
  });

  test('copies a chain of 20,000 links', () => {
    let chain = null;
    for (let i = 0; i < 20_000; i++) chain = { next: chain };
    let length = 0;
    for (let copy = copyOf(chain); copy !== null && copy !== chain; copy = copy.next) length++;
    expect(length).toBe(20_000);
  });

  test('a field called __proto__ stays a field', () => {
    const copy = copyOf(JSON.parse('{"__proto__":{"isAdmin":true}}'));
    expect([copy.isAdmin, Object.keys(copy)]).toEqual([undefined, ['__proto__']]);
  });

  test('calls no getter and no inherited setter', () => {
    const prototype = Object.defineProperty({}, 'a', { set: throws });
    const value = Object.create(prototype, {
      a: { value: 1, enumerable: true, writable: true },
      b: { get: throws },
    });
    expect(copyOf(value).a).toBe(1);
  });

  test('leaves an inherited enumerable getter alone', () => {
    const prototype = {
      get names() {
        return [this.name];
      },
    };
    const copy = copyOf(Object.assign(Object.create(prototype), { name: 'a' }));
    expect([Object.keys(copy), copy.names]).toEqual([['name'], ['a']]);
  });

  test('copies an instance whose toJSON() throws', () => {
    class Unprintable {
      a = 1;
      toJSON() {
        throws();
      }
    }
    const value = new Unprintable();
    expect([copyOf(value) === value, copyOf(value).a]).toEqual([false, 1]);
  });

  test.each([
    ['an ObjectId', new ObjectId()],
    ['#private fields', new Money()],
    ['a URL', new URL('http://localhost/')],
    ['a promise', Promise.resolve()],
    ['a WeakMap', new WeakMap()],
    ['an emitter', new EventEmitter()],
    ['an instance with a bound function', Object.assign(new Person('a'), { greet: () => 1 })],
  ])('shares %s, and copies what is around it', (_, inner) => {
    const value = { inner };
    const copy = copyOf(value);
    expect([copy === value, copy.inner === inner]).toEqual([false, true]);
  });

  test("the libraries' values still work", () => {
    const copy = copyOf({
      decimal: Decimal128.fromString('1.50'),
      day: dayjs(5),
      luxon: DateTime.fromMillis(5, { zone: 'Asia/Tokyo' }),
    });
    expect([`${copy.decimal}`, +copy.day.add(1, 'ms'), copy.luxon.hour]).toEqual(['1.50', 6, 9]);
  });

  test('a Sequelize model is copied as one', () => {
    const Row = new Sequelize({ dialect: 'postgres', dialectModule: {} }).define('Row', {
      name: DataTypes.TEXT,
    });
    const { cache } = setup({ clone: true });
    cache.set(1, Row.build({ id: 1, name: 'a' }));
    cache.get(1).name = 'b';
    expect(cache.get(1)).toBeInstanceOf(Row);
    expect(cache.get(1).toJSON()).toEqual({ id: 1, name: 'a' });
  });
});

describe("a user's clone", () => {
  test.each([
    ['at the top', () => new Person('secret')],
    ['in a list', () => ({ all: [1, new Person('secret')] })],
    ['in a Map', () => new Map([[1, new Person('secret')]])],
    ['of a Buffer', () => ({ bytes: Buffer.from('secret') })],
  ])('that loses a class %s gives way to the built-in one, with one warning', async (_, make) => {
    const { cache, warnings } = setup({ clone: structuredClone });
    cache.set(0, { plain: true });
    expect(warnings).toEqual([]);
    cache.set(1, make());
    const values = [cache.get(1), await cache.getOrLoad(2, make), cache.get(2)];
    expect(values).toStrictEqual([make(), make(), make()]);
    expect(cache.get(1)).not.toBe(cache.get(1));
    expect(warnings).toEqual([expect.not.stringContaining('secret')]);
  });

  test('that keeps the classes is used', () => {
    const { cache, warnings } = setup({ clone: ({ name }) => new Person(name) });
    cache.set(1, Object.assign(new Person('a'), { left: new Person('out') }));
    expect([cache.get(1), warnings]).toStrictEqual([new Person('a'), []]);
  });

  test('loses no class of a result that is not stored', async () => {
    const { cache } = setup({ clone: structuredClone, ttl: 0 });
    expect(await cache.getOrLoad(1, () => new Person('a'))).toBeInstanceOf(Person);
  });
});
