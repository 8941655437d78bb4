// What `@CachedQueries` covers, and that it leaves a method's form and metadata as they are.
import { describe, expect, jest, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import {
  Controller,
  Get,
  HttpCode,
  Inject,
  Injectable,
  Param,
  ParseIntPipe,
  Post,
  Scope,
  UseGuards,
} from '@nestjs/common';
import { Args, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import knex from 'knex';
import postgres from 'postgres';
import { concatMap, defer, firstValueFrom, from, lastValueFrom, NEVER, Subject } from 'rxjs';
import { CacheConfigError, Cached, CachedQueries, LruCacheModule } from 'nestjs-lru-cache';
import { asStranger, useServer } from '../pg/support.js';
import { afterTest, boom, deferred, throws } from '../support/harness.js';
import { startApp } from '../support/nest.js';
import { read, startStaleApp } from './stale-app.js';

const server = useServer();

class Runner {
  @CachedQueries() run(work) {
    return work();
  }
}

/** `service` is the instance of the first provider. `run` calls a function in a covered method. */
async function start(providers = [], more = {}) {
  const started = await startStaleApp(server, { providers: [...providers, Runner], ...more });
  const service = await started.app.resolve(providers[0] ?? Runner);
  return { ...started, service, run: (work) => started.app.get(Runner).run(work) };
}

/** A read that a covered method leaves behind with `leave`, and that the test then sends with `send`. */
function leftBehind() {
  const later = deferred();
  let left;
  return {
    leave: () => void (left = later.promise.then(() => read())),
    send: () => (later.resolve(), left),
  };
}

describe('at the start', () => {
  test('it needs a database', async () => {
    const started = startApp([Runner]);
    await expect(started).rejects.toThrow(CacheConfigError);
    await expect(started).rejects.toThrow(/^Runner\.run: .* `database: watchPostgres\(\)`/);
  });

  test('wrong options and places are refused by name', () => {
    class Users {}
    const on = (options, descriptor) => () =>
      CachedQueries(options)(Users.prototype, 'find', descriptor);
    expect(on({ ttl: 'soon' }, { value() {} })).toThrow(/^Users\.find: `ttl` must be/);
    expect(on({}, { get() {} })).toThrow(/^Users\.find: @CachedQueries goes on an instance method/);
    expect(() => CachedQueries({ mode: 'of' })(Users)).toThrow(/^Users: .*`mode`/);
  });
});

describe('on a method', () => {
  test('it covers each call, with its `this` and arguments, and no other method', async () => {
    class Users {
      calls = 0;
      @CachedQueries() async find(a, b) {
        return [++this.calls, a, b, await this.plain()];
      }
      plain() {
        return read();
      }
    }
    const { service } = await start([Users]);
    expect(await service.find('a', 'b')).toEqual([1, 'a', 'b', 'memory']);
    expect(await service.find('a', 'b')).toEqual([2, 'a', 'b', 'memory']);
    expect(await service.plain()).toBe('server');
    expect([service.find.name, service.find.length]).toEqual(['find', 2]);
  });

  test('an instance that no application made runs uncovered, with a warning', async () => {
    const { warnings } = await start();
    warnings.length = 0;
    expect(await new Runner().run(read)).toBe('server');
    expect(warnings).toEqual([expect.stringContaining('Runner.run runs without the cache')]);
  });

  test('a request-scoped provider is covered in a POST, and needs no `vary`', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Users {
      @CachedQueries() find() {
        return read();
      }
    }
    @Controller()
    class Route {
      constructor(@Inject(Users) readonly users) {}
      @Post() async handle() {
        return [await this.users.find(), await read()];
      }
    }
    const { send, warnings } = await start([Users], { controllers: [Route] });
    expect((await send('POST', '/')).body).toEqual(['memory', 'server']);
    expect(warnings).toEqual([]);
  });

  test("its ttl wins over the module's, also in a covered GET", async () => {
    @Controller()
    class Route {
      @Get() async handle() {
        return [await read(), await this.short()];
      }
      @CachedQueries({ ttl: 10 }) short() {
        return read();
      }
    }
    const root = (options) => LruCacheModule.forRoot({ ...options, queries: { ttl: 1000 } });
    const { send, clock } = await start([], { root, controllers: [Route] });
    clock.time += 11;
    expect((await send('GET', '/')).body).toEqual(['memory', 'server']);
  });

  test('beside @Cached, in either order, a load asks the server and a skipped call does not', async () => {
    const options = { when: (isCached) => isCached };
    let runs = 0;
    class Users {
      @Cached(options) @CachedQueries() async inner(_isCached) {
        return (runs++, read());
      }
      @CachedQueries() @Cached(options) async outer(_isCached) {
        return (runs++, read());
      }
    }
    const { service } = await start([Users]);
    const both = (isCached) => Promise.all([service.inner(isCached), service.outer(isCached)]);
    expect([await both(true), await both(true), runs]).toEqual([
      ['server', 'server'],
      ['server', 'server'],
      2,
    ]);
    expect(await both(false)).toEqual(['memory', 'memory']);
  });
});

describe('on a class', () => {
  test("it covers inherited methods in that class only, and a method's own ttl wins", async () => {
    class Base {
      inherited() {
        return read();
      }
      overridden() {
        return 'base';
      }
      @Get() decorated() {
        return read();
      }
      @CachedQueries({ ttl: '1m' }) inheritedWithTtl() {
        return read();
      }
    }
    @CachedQueries({ ttl: 10 })
    class Users extends Base {
      override overridden() {
        return read();
      }
      @CachedQueries({ ttl: '1m' }) withTtl() {
        return read();
      }
      get accessor() {
        return read();
      }
    }
    const { service, app, clock } = await start([Users, Base]);
    for (const name of ['inherited', 'decorated'])
      expect([await service[name](), await app.get(Base)[name]()]).toEqual(['memory', 'server']);
    expect([await service.overridden(), await service.accessor]).toEqual(['memory', 'server']);
    expect([service.constructor, Object.keys(Users.prototype)]).toEqual([Users, []]);
    clock.time += 11;
    expect([await service.withTtl(), await service.inheritedWithTtl()]).toEqual([
      'memory',
      'memory',
    ]);
    expect(await service.inherited()).toBe('server');
  });

  test('a controller keeps its routes, pipes, guards and codes, inherited ones too', async () => {
    class Base {
      @Get(':id') async find(@Param('id', ParseIntPipe) id) {
        return [id, await read()];
      }
    }
    @CachedQueries()
    @Controller('users')
    class Users extends Base {
      @Post() @HttpCode(202) search() {
        return read();
      }
      @Get('denied') @CachedQueries() @UseGuards({ canActivate: () => false }) denied() {}
    }
    const { send } = await start([], { controllers: [Users] });
    expect((await send('GET', '/users/7')).body).toEqual([7, 'memory']);
    expect(await send('POST', '/users')).toEqual({ status: 202, body: 'memory' });
    expect((await send('GET', '/users/denied')).status).toBe(403);
  });

  test('a code-first resolver keeps its fields and arguments, inherited ones too', async () => {
    @Resolver({ isAbstract: true })
    class Base {
      @Query(() => String) async inherited(@Args('tag') tag: string) {
        return `${tag} ${await read()}`;
      }
    }
    @Resolver()
    @CachedQueries()
    class Users extends Base {
      @Query(() => String) async own(@Args('tag') tag: string) {
        return `${tag} ${await read()}`;
      }
    }
    const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })];
    const { send } = await start([Users], { imports });
    const query = '{ own(tag: "a") inherited(tag: "b") }';
    expect((await send('POST', '/graphql', { query })).body).toEqual({
      data: { own: 'a memory', inherited: 'b memory' },
    });
  });

  test('an inherited @Cached method is still refused where callers would share values', async () => {
    class Base {
      @Cached() async own() {}
    }
    @CachedQueries()
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest extends Base {}
    await expect(start([PerRequest])).rejects.toThrow(/^Base\.own: PerRequest is request-scoped/);

    class Typed {
      @Cached('User') async find() {}
    }
    @CachedQueries()
    class Admins extends Typed {}
    @CachedQueries()
    class Guests extends Typed {}
    await expect(start([Admins, Guests])).rejects.toThrow(/share this cached method/);
  });
});

describe('the result', () => {
  test('of a sync method is sync, and a Subject stays itself', async () => {
    const { run } = await start();
    for (const value of [7, undefined, new Subject()]) expect(run(() => value)).toBe(value);
    expect(() => run(throws)).toThrow(boom);
    await expect(run(async () => throws())).rejects.toBe(boom);
  });

  test.each([
    ['returns', () => {}],
    ['throws', throws],
    ['resolves', async () => {}],
    ['rejects', async () => throws()],
    ['gives a Subject', () => new Subject()],
  ])('ends the cover when the method %s', async (_, finish) => {
    const { run } = await start();
    const { leave, send } = leftBehind();
    await Promise.allSettled([(async () => run(() => (leave(), finish())))()]);
    expect(await send()).toBe('server');
  });

  test('an eager Observable is covered while it works', async () => {
    const { run } = await start();
    const twice = async () => [await read(), await read()];
    expect(await lastValueFrom(run(() => from(twice())))).toEqual(['memory', 'memory']);
  });

  test('a lazy Observable is covered for each subscriber, whose own work is not', async () => {
    const { run } = await start();
    const source = run(() => defer(() => read()));
    const withOwn = source.pipe(concatMap(async (who) => [who, await read()]));
    for (let i = 0; i < 2; i++) expect(await lastValueFrom(withOwn)).toEqual(['memory', 'server']);
  });

  test("an Observable's error and completion reach the subscriber outside the cover", async () => {
    const { run } = await start();
    const ending = (work) =>
      new Promise((done) =>
        run(() => defer(work)).subscribe({
          error: (error) => done(Promise.all([error, read()])),
          complete: () => done(read()),
        }),
      );
    expect(await ending(() => read().then(throws))).toEqual([boom, 'server']);
    expect(await ending(() => read())).toBe('server');
  });

  test('an unsubscribe ends only its own cover', async () => {
    const { run } = await start();
    const reads = [leftBehind(), leftBehind()];
    let count = 0;
    const source = run(() => defer(() => (reads[count++].leave(), NEVER)));
    const [first, second] = [source.subscribe(), source.subscribe()];
    first.unsubscribe();
    expect([await reads[0].send(), await reads[1].send()]).toEqual(['server', 'memory']);
    second.unsubscribe();
  });

  test("an unused Observable loses the call's cover after a second, and is covered when used later", async () => {
    const { run } = await start();
    const { leave, send } = leftBehind();
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    afterTest(() => jest.useRealTimers());
    const source = run(() => (leave(), defer(() => read())));
    jest.advanceTimersByTime(1000);
    jest.useRealTimers();
    expect([await send(), await firstValueFrom(source)]).toEqual(['server', 'memory']);
  });

  test('a query of postgres.js, which is a lazy promise, can still be a fragment', async () => {
    const { run, url } = await start();
    const sql = postgres(url, { max: 1 });
    afterTest(() => sql.end());
    const condition = run(() => sql`id = ${1}`);
    expect([...(await run(() => sql`SELECT id FROM users WHERE ${condition}`).values())]).toEqual([
      [1],
    ]);
  });

  test('a Knex builder stays one, and is covered each time it is awaited', async () => {
    const { run, url } = await start();
    const db = knex({ client: 'pg', connection: url });
    afterTest(() => db.destroy());
    const build = () => db('users').where('id', 1).pluck('name');
    expect(await run(build)).toEqual(['server']);
    await asStranger(url, "UPDATE users SET name = 'newer' WHERE id = 1");

    const builder = run(build);
    expect([builder.constructor, builder.client]).toEqual([build().constructor, db.client]);
    expect(builder.toString()).toBe(build().toString());
    for (const result of [builder, builder.catch(throws), builder.finally(() => {})])
      expect(await result).toEqual(['server']);
    expect(await builder.then(() => read())).toBe('newer');
    expect(
      await db('users')
        .whereIn(
          'name',
          run(() => db('users').select('name').where('id', 1)),
        )
        .pluck('id'),
    ).toEqual([1]);
    await expect(run(() => db('missing'))).rejects.toThrow('does not exist');

    const limited = () => run(build).limit(1).offset(0);
    expect(await limited()).toEqual(['newer']);
    await asStranger(url, "UPDATE users SET name = 'newest' WHERE id = 1");
    expect(await limited()).toEqual(['newer']);
  });
});
