import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  Param,
  StreamableFile,
  UseInterceptors,
} from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { firstValueFrom, from, of } from 'rxjs';
import { Cached, CachedMany, LruCacheModule } from 'nestjs-lru-cache';
import { probes, settle, throws, USER } from '../support/harness.js';
import { listen, serviceWith } from '../support/nest.js';
import { startDatabase } from './database.js';

async function serve(controller, moduleOptions = {}) {
  const { options, ...probed } = probes();
  const module = await Test.createTestingModule({
    imports: [LruCacheModule.forRoot({ ...options, ...moduleOptions })],
    controllers: [controller],
  }).compile();
  return { ...probed, send: await listen(module.createNestApplication()) };
}

describe('what can be used once is not shared', () => {
  function* letters() {
    yield 'body';
  }
  async function* asyncLetters() {
    yield 'body';
  }
  const KINDS = [
    ['a stream', () => Readable.from(['body']), text],
    ['a duplex stream', () => new PassThrough().end('body'), text],
    ['a web stream', () => new Blob(['body']).stream(), text],
    ['a StreamableFile', () => new StreamableFile(Buffer.from('body')), (f) => text(f.getStream())],
    ['a Response', () => new Response('body'), (response) => response.text()],
    ['a generator', letters, (items) => [...items].join()],
    ['an async generator', asyncLetters, text],
    ["an array's iterator", () => ['body'].values(), (items) => [...items].join()],
    ['an Observable', () => from(letters()), firstValueFrom],
  ];
  const PLACES = [
    ['itself', (it) => it, (result) => result],
    ['as a field', (it) => ({ name: 'a', it }), (result) => result.it],
    ['in a list of a field', (it) => ({ files: [{ it }] }), (result) => result.files[0].it],
    ['in a Map', (it) => new Map([[1, it]]), (result) => result.get(1)],
  ];

  describe.each(KINDS)('%s', (_, make, use) => {
    test.each(PLACES)('%s: each caller gets its own', async (_place, wrap, unwrap) => {
      const { call, cache, warnings } = await serviceWith(Cached('User'), async () => wrap(make()));
      const results = [...(await Promise.all([call(1), call(1), call(1)])), await call(1)];
      for (const result of results) expect(await use(unwrap(result))).toBe('body');
      expect(cache.getStats()).toMatchObject({ size: 0, bypasses: 4 });
      expect(warnings).toEqual([expect.stringMatching(/Service\.method.* uncached/)]);
    });
  });

  test('a sync generator method gives each caller a whole generator', async () => {
    const { call } = await serviceWith(Cached('User'), letters);
    expect([[...call(1)], [...call(1)], [...call(1)]]).toEqual([['body'], ['body'], ['body']]);
  });

  test("a stream that is an Observable's value goes to one subscriber", async () => {
    const { call } = await serviceWith(Cached('User'), () => of(Readable.from(['body'])));
    const read = async () => text(await firstValueFrom(call(1)));
    expect([await read(), ...(await Promise.all([read(), read()]))]).toEqual(Array(3).fill('body'));
  });

  test('the callers of @CachedMany get streams of their own, also with `clone`', async () => {
    const { call } = await serviceWith(
      CachedMany('User'),
      async (ids) => ids.map((id) => ({ id, body: Readable.from([`${id}`]) })),
      { caches: { User: { ...USER, clone: true } } },
    );
    const read = async (ids) => Promise.all((await call(ids)).map(({ body }) => text(body)));
    expect(await Promise.all([read([1, 2]), read([2, 1, 3])])).toEqual([
      ['1', '2'],
      ['2', '1', '3'],
    ]);
  });

  test('each download of a StreamableFile is whole', async () => {
    @Controller()
    class Files {
      @Get(':name') @Cached() async download(@Param('name') name) {
        await settle();
        return new StreamableFile(Readable.from([name]));
      }
    }
    const { send } = await serve(Files);
    const download = async () => (await send('GET', '/report')).body;
    expect([...(await Promise.all([download(), download()])), await download()]).toEqual(
      Array(3).fill('report'),
    );
  });

  test.each([
    ['a Buffer', Buffer.from('a')],
    ['a Blob', new Blob(['a'])],
    ['collections', { map: new Map([[1, 2]]), set: new Set([1]) }],
    ['a page with a field called next', { next: '/page/2', pipe: 'a', on: true }],
  ])('%s can be used again, and is cached', async (_, result) => {
    const { call, method } = await serviceWith(Cached('User'), async () => result, {
      defaults: { clone: false },
    });
    await call(1);
    expect(await call(1)).toBe(result);
    expect(method).toHaveBeenCalledTimes(1);
  });

  const strict = new Proxy(
    { port: 1 },
    {
      get: (target, name) => (name in target || name === 'then' ? target[name] : throws()),
    },
  );
  test.each([
    ['a getter that throws', Object.defineProperty({}, 'a', { get: throws, enumerable: true })],
    ['a proxy that refuses unknown names', { settings: strict }],
  ])('looking into a result with %s fails no call', async (_, result) => {
    const { call } = await serviceWith(Cached('User'), async () => result);
    expect([(await call(1)) === result, (await call(1)) === result]).toEqual([true, true]);
  });
});

test.each([
  ['true', true, 0],
  ['structuredClone', structuredClone, 1],
  ['a spread', (value) => (Array.isArray(value) ? [...value] : { ...value }), 1],
  ['a trip through JSON', (value) => JSON.parse(JSON.stringify(value)), 1],
])('with clone: %s, no response holds an @Exclude() field', async (_, clone, warningCount) => {
  const { accounts } = await startDatabase();
  @Controller()
  @UseInterceptors(ClassSerializerInterceptor)
  class Accounts {
    @Get(':id') @Cached('User') async find(@Param('id') id) {
      return id === 'page'
        ? { items: await accounts.findBy({ id: 1 }) }
        : accounts.findOneBy({ id });
    }
  }
  const { send, warnings } = await serve(Accounts, { caches: { User: { clone } } });
  const zoe = { id: 1, name: 'Zoe', email: 'zoe@x' };
  for (const [path, body] of [
    ['/page', { items: [zoe] }],
    ['/1', zoe],
  ]) {
    const first = await Promise.all([send('GET', path), send('GET', path)]);
    expect([...first, await send('GET', path)]).toEqual(Array(3).fill({ status: 200, body }));
  }
  expect(warnings).toHaveLength(warningCount);
});
