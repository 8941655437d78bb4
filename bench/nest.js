// What the benchmarks need to write Nest classes without TypeScript, and to set up cache-manager.

/** What TypeScript emits for a decorated method. */
export function addMethod(Class, name, value, ...decorators) {
  const descriptor = { value, writable: true, configurable: true };
  Object.defineProperty(
    Class.prototype,
    name,
    Reflect.decorate(decorators, Class.prototype, name, descriptor),
  );
}

/** The provider of a started application, whose method `find` is this function under this decorator. */
export async function startService(imported, decorator, find) {
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  class Service {}
  addMethod(Service, 'find', find, decorator);
  class Root {}
  Module({ imports: [imported], providers: [Service] })(Root);
  return (await NestFactory.createApplicationContext(Root, { logger: ['error'] })).get(Service);
}

/** A bounded memory store for cache-manager. As in its default one, values are not serialized. */
export async function memoryKeyv(max) {
  const [{ Keyv }, { LRUCache }] = [await import('keyv'), await import('lru-cache')];
  return Object.assign(new Keyv({ store: new LRUCache({ max }) }), {
    serialize: undefined,
    deserialize: undefined,
  });
}
