// How an app says which requests are reads, and what it is told about the others.
import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import {
  All,
  Controller,
  Get,
  Global,
  Module,
  Param,
  Post,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { defer, lastValueFrom } from 'rxjs';
import { Cached, CachedQueries, LruCacheModule, Uncached } from 'nestjs-lru-cache';
import { USERS, useServer } from '../pg/support.js';
import { boom, throws } from '../support/harness.js';
import { listen, startApp } from '../support/nest.js';
import { runProgram } from '../support/program.js';
import { read, startStaleApp } from './stale-app.js';

const server = useServer();
const forRoot = (more) => (options) => LruCacheModule.forRoot({ ...options, ...more });

/** Each stage of a request notes who has answered its read. */
const seen = [];
const note = async (stage) => seen.push(`${stage} ${await read()}`);
const guard = { canActivate: () => note('guard') };
const interceptor = {
  intercept: async (_context, next) => (await note('interceptor'), next.handle()),
};
const pipe = { transform: () => note('pipe') };
const STAGES = ['guard', 'interceptor', 'pipe', 'handler'];
const from = (who, stages = STAGES) => stages.map((stage) => `${stage} ${who}`);

@UseGuards(guard)
@UseInterceptors(interceptor)
class Base {
  @Post('inherited/:id') inherited(@Param('id', pipe) _id) {
    return note('handler');
  }
}

@Controller()
class Routes extends Base {
  @Get('plain/:id') get(@Param('id', pipe) _id) {
    return note('handler');
  }
  @Post(['plain/:id', 'search/:id']) post(@Param('id', pipe) _id) {
    return note('handler');
  }
  @Post('above/:id') @CachedQueries() above(@Param('id', pipe) _id) {
    return note('handler');
  }
  @CachedQueries({ ttl: '1s' }) @Post('brief/:id') brief(@Param('id', pipe) _id) {
    return note('handler');
  }
  @Get('fresh/:id') @Uncached() fresh(@Param('id', pipe) _id) {
    return note('handler');
  }
}

@Controller('reads')
@CachedQueries()
class Reads extends Base {}

@Controller('admin')
@Uncached()
class Admin extends Base {
  @Get('own/:id') own(@Param('id', pipe) _id) {
    return note('handler');
  }
}

@Global()
@Module({})
class Middleware {
  configure(consumer) {
    consumer
      .apply(async (_request, _response, next) => (await note('middleware'), next()))
      .forRoutes('{*all}');
  }
}

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter({ forceCloseConnections: true })],
  [
    'Fastify with `skipMiddie`',
    () => new FastifyAdapter({ forceCloseConnections: true, skipMiddie: true }),
  ],
])('on %s', (name, newAdapter) => {
  async function start(queries, imports = []) {
    const app = await startStaleApp(server, {
      root: forRoot({ queries }),
      adapter: newAdapter(),
      controllers: [Routes, Reads, Admin],
      imports,
    });
    return {
      ...app,
      stages: async (method, path) => (await app.send(method, `${path}/1`), seen.splice(0)),
    };
  }

  test('`when` decides from the first middleware on, and leaves the rest to the method', async () => {
    const hasMiddleware = !name.includes('skipMiddie');
    const when = ({ url }) => ({ '/search/1': true, '/plain/2': false })[url];
    const { stages, send } = await start({ when }, hasMiddleware ? [Middleware] : []);
    const all = hasMiddleware ? ['middleware', ...STAGES] : STAGES;
    expect(await stages('POST', '/search')).toEqual(from('memory', all));
    expect(await stages('POST', '/plain')).toEqual(from('server', all));
    expect(await stages('GET', '/plain')).toEqual(from('memory', all));
    await send('GET', '/plain/2');
    expect(seen.splice(0)).toEqual(from('server', all));
  });

  test.each([
    ['throws', throws, [boom]],
    ['is async', async () => true, []],
  ])('a `when` that %s covers nothing, and fails nothing', async (_, when, reported) => {
    const { stages, errors } = await start({ when });
    expect([await stages('GET', '/plain'), errors]).toEqual([from('server'), reported]);
  });

  test.each([true, undefined])(
    'with `queries: %s`, @CachedQueries on a handler or a controller covers each stage',
    async (queries) => {
      const { stages, clock } = await start(queries);
      for (const path of ['/above', '/brief', '/reads/inherited'])
        expect(await stages('POST', path)).toEqual(from('memory'));
      for (const path of ['/plain', '/inherited'])
        expect(await stages('POST', path)).toEqual(from('server'));
      expect(await stages('GET', '/plain')).toEqual(from(queries ? 'memory' : 'server'));
      clock.time += 1001;
      expect(await stages('POST', '/brief')).toEqual(from('server'));
    },
  );

  test('@Uncached on a handler or a controller holds for each stage, and for no other request', async () => {
    const { stages } = await start({ when: () => true });
    expect([
      await stages('GET', '/fresh'),
      await stages('GET', '/admin/own'),
      await stages('POST', '/admin/inherited'),
    ]).toEqual(Array(3).fill(from('server')));
    expect(await stages('POST', '/inherited')).toEqual(from('memory'));
  });

  test('a GET that offers HTTP/2 is covered', async () => {
    const { send } = await start(true);
    const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' };
    await text((await once(get(`${send.url}/plain/1`, { headers, agent: false }), 'response'))[0]);
    expect(seen.splice(0)).toEqual(from('memory'));
  });

  test('the report counts the requests, and says why some were not covered', async () => {
    const { stages, registry } = await start(true);
    for (const [method, path] of [
      ['GET', '/plain'],
      ['POST', '/above'],
      ['POST', '/plain'],
      ['POST', '/plain'],
      ['GET', '/fresh'],
    ])
      await stages(method, path);
    expect(registry.getReport().requests).toEqual({
      seen: 5,
      covered: 2,
      notCovered: [
        {
          reason: expect.stringContaining('a POST'),
          remedy: expect.stringContaining('queries: { when'),
          count: 2,
        },
        { reason: expect.stringContaining('@Uncached'), remedy: expect.any(String), count: 1 },
      ],
    });
  });
});

test('a handler that a library calls by itself has the type `http` and no request', async () => {
  class Commands {
    run(command) {
      return command ?? 'ran';
    }
  }
  const { app } = await startStaleApp(server, {
    root: forRoot({ queries: true, transactions: true }),
    providers: [Commands],
  });
  const commands = app.get(Commands);
  const handler = app.get(ExternalContextCreator).create(commands, commands.run, 'run');
  expect([await handler(), await handler(null), await handler('text')]).toEqual([
    'ran',
    'ran',
    'text',
  ]);
});

describe('@Uncached without a database', () => {
  class Counter {
    runs = 0;
    @Cached({ ttl: '1m' }) async next() {
      return ++this.runs;
    }
  }

  test("holds for the cached methods that a handler's guard calls", async () => {
    const allowed = [];
    const check = { canActivate: async () => allowed.push(await counter.next()) };
    @Controller()
    @UseGuards(check)
    class Guarded {
      @Get('plain') plain() {}
      @Get('fresh') @Uncached() fresh() {}
    }
    const module = await Test.createTestingModule({
      imports: [LruCacheModule.forRoot()],
      providers: [Counter],
      controllers: [Guarded],
    }).compile();
    const counter = module.get(Counter);
    const send = await listen(module.createNestApplication());
    for (const path of ['/plain', '/fresh', '/plain']) await send('GET', path);
    expect(allowed).toEqual([1, 2, 1]);
  });

  test('keeps the form of each method of a class, and starts no lazy result', async () => {
    @Uncached()
    class Fresh {
      value() {
        return 'sync';
      }
      async promise() {
        return service.next();
      }
      observable() {
        return defer(() => service.next());
      }
      builder() {
        return {
          add: 0,
          plus(n) {
            return ((this.add = n), this);
          },
          then(resolve) {
            service.next().then((n) => resolve(n + this.add));
          },
        };
      }
    }
    const { service, app } = await startApp([Counter, Fresh]);
    const fresh = app.get(Fresh);
    await service.next();
    expect([
      fresh.value(),
      await fresh.promise(),
      await lastValueFrom(fresh.observable()),
      await fresh.builder().plus(100),
      await service.next(),
    ]).toEqual(['sync', 2, 3, 104, 1]);
  });
});

test.each([
  ["a subgraph's `_entities` query is covered, unless a mutation is beside it", 'subgraph'],
  [
    'a batch of persisted queries is not covered under Mercurius, since it may hold a mutation',
    'mercurius',
  ],
])('%s', async (_, kind) => {
  const args = [await server.createDatabase(USERS), kind];
  expect(await runProgram('graphql-servers', { args })).toEqual([
    'memory',
    'memory,memory',
    'server,server',
  ]);
});

test.each([
  ['POSTs', 'POST', read, /its request is a POST.*`queries: { when/],
  [
    'GETs whose reads the watcher does not see',
    'GET',
    () => 'from elsewhere',
    /next to no read.*watchPostgres\({ driver }\)/,
  ],
])(
  'after a thousand %s, one warning gives the cause and the line',
  async (_, method, handle, cause) => {
    @Controller()
    class Route {
      @All() handle() {
        return handle();
      }
    }
    const { send, warnings } = await startStaleApp(server, {
      root: forRoot({ queries: true }),
      controllers: [Route],
    });
    for (let i = 0; i < 101; i++)
      await Promise.all(Array.from({ length: 10 }, () => send(method, '/')));
    expect(warnings).toEqual([expect.stringMatching(cause)]);
  },
);
