import { jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { afterTest, probes, watch } from './harness.js';

/** A started Nest application with these providers, or with this module metadata. */
export async function startApp(metadata, moduleOptions = {}) {
  const { options, ...probed } = probes();
  const { imports = [], ...rest } = Array.isArray(metadata) ? { providers: metadata } : metadata;
  const app = await Test.createTestingModule({
    imports: [...imports, LruCacheModule.forRoot({ ...options, ...moduleOptions })],
    ...rest,
  }).compile();
  await app.init();
  afterTest(() => app.close());
  const registry = app.get(CacheRegistry);
  const [first] = rest.providers ?? [];
  return {
    ...probed,
    app,
    registry,
    cache: registry.getCache('User'),
    events: watch(registry),
    get service() {
      return app.get(first);
    },
  };
}

/** An application whose `Service.method` runs `fn` under these decorators, and has no declared type. */
export async function serviceWith(decorators, fn, moduleOptions?) {
  const method = jest.fn(fn);
  const isAsync = fn.constructor.name === 'AsyncFunction';
  class Service {}
  const value = isAsync ? async (...args) => method(...args) : (...args) => method(...args);
  const descriptor = { value, configurable: true, writable: true };
  for (const decorate of [decorators].flat().reverse())
    decorate(Service.prototype, 'method', descriptor);
  Object.defineProperty(Service.prototype, 'method', descriptor);
  const started = await startApp([Service], moduleOptions);
  return { ...started, method, call: (...args) => started.service.method(...args) };
}

/** Listens on a free loopback port, and gives a small JSON client. */
export async function listen(app) {
  app.useLogger(false);
  await app.listen(0, '127.0.0.1');
  afterTest(() => app.close());
  return clientOf(await app.getUrl());
}

export function clientOf(url) {
  const send = async (method, path, json?) => {
    const response = await fetch(url + path, {
      method,
      ...(json !== undefined && {
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(json),
      }),
    });
    const text = await response.text();
    const isJson = text !== '' && response.headers.get('content-type')?.includes('json');
    return { status: response.status, body: isJson ? JSON.parse(text) : text };
  };
  return Object.assign(send, { url });
}
