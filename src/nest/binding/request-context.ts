/*
 * The request's context, as far as the app has registered it with Nest: nestjs-cls, and each provider that is an
 * `AsyncLocalStorage`. A load that reads it may give each caller something else. These objects outlive an
 * application and may serve several, so each is watched once and for good. Outside a load, that is one check.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import {
  factsOf,
  hasMethods,
  isContextFollowed,
  isPlain,
  isRecord,
  noteContextRead,
  ownField,
  type Reason,
} from '../../adapter-api.js';
import { NEST_REASONS } from '../reasons.js';
import type { Method } from './site.js';

/** The parts of `ClsService` that read its store. Proxy providers read through `get()`. */
interface Cls {
  get(key?: string | symbol): unknown;
  has(key: string | symbol): boolean;
  run: Method;
  enter: Method;
}

/** Gives the reason for a read of one field, or of the whole store. */
type Describe = (field?: string) => Reason;

/** What tells nothing of who the caller is: ids for the log and the trace, the logger, and the transaction of `@nestjs-cls/transactional`. */
const IMPERSONAL =
  /^(?:(?:x[-_]?)?(?:req(?:uest)?|correlation|trace|span)[-_]?id|traceparent|log(?:ger)?|CLS_ID|TRANSACTION_(?:CLS_KEY|TOKEN).*)$/i;
/** Other names may be data. */
const FIELD_PATH = /^[a-z_$][\w$.]{0,59}$/i;

const watched = new WeakSet<object>();
let isEntering = false;

/** Watches a provider if it is a request context, and says whether it is one. */
export function watchIfContext(provider: unknown): boolean {
  if (!isRecord(provider) || types.isProxy(provider)) return false;
  if (watched.has(provider)) return true;
  if (provider instanceof AsyncLocalStorage) watchStorage(provider);
  else if (isCls(provider)) watchCls(provider);
  else return false;
  watched.add(provider);
  return true;
}

function isCls(provider: object): provider is Cls {
  return (
    ownField(provider, 'als') instanceof AsyncLocalStorage &&
    hasMethods(provider, 'get', 'has', 'getId', 'runWith')
  );
}

function watchStorage(storage: AsyncLocalStorage<unknown>): void {
  const describe: Describe = (field) =>
    NEST_REASONS.readsContext(field, `this.als.getStore()${field ? `?.${field}` : ''}`);
  const viewOf = viewsFor(describe);
  wrap(storage, 'getStore', (getStore) => {
    const store: unknown = getStore();
    // A view is not the store itself, so only a store that a logger may want gets one.
    if (fieldsOf(store).some(isImpersonal)) return viewOf(store as object);
    noteContextRead(store === undefined ? NEST_REASONS.noContext : describe());
    return store;
  });
  wrap(storage, 'run', (run, args) => runUnnoted(run, args, 1));
}

function watchCls(cls: Cls): void {
  const describe: Describe = (field) =>
    NEST_REASONS.readsContext(field, `this.cls.get('${field ?? 'userId'}')`);
  const viewOf = viewsFor(describe);
  const read = (method: Method, [key]: unknown[]): unknown => {
    const found: unknown = method(key);
    if (key) noteField(key, describe);
    else if (found === undefined) noteContextRead(NEST_REASONS.noContext);
    return key || !isRecord(found) ? found : viewOf(found);
  };
  for (const name of ['get', 'has']) wrap(cls, name, read);
  for (const name of ['run', 'enter'])
    wrap(cls, name, (run, args) => runUnnoted(run, args, args.length - 1));
}

/** Lets `inLoad` stand in for a method while a load or a `vary` runs. */
function wrap(
  target: object,
  name: string,
  inLoad: (method: Method, args: unknown[]) => unknown,
): void {
  const method = (Reflect.get(target, name) as Method).bind(target);
  const value = (...args: unknown[]): unknown =>
    isEntering || !isContextFollowed() ? method(...args) : inLoad(method, args);
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** To enter a new context, a library looks at the present one. That is no read by the load. */
function runUnnoted(run: Method, args: unknown[], callbackAt: number): unknown {
  const callback = args[callbackAt];
  if (typeof callback === 'function') {
    const entered = (...passed: unknown[]): unknown => ((isEntering = false), callback(...passed));
    args[callbackAt] = entered;
  }
  isEntering = true;
  try {
    return run(...args);
  } finally {
    isEntering = false;
  }
}

/** Gives for each store one view of it, which notes the fields that are read. */
function viewsFor(describe: Describe): (store: object) => object {
  const views = new WeakMap<object, object>();
  const handler: ProxyHandler<object> = {
    get(store, name): unknown {
      const found: unknown = Reflect.get(store, name);
      if (!types.isMap(store) || typeof found !== 'function')
        return (noteField(name, describe), found);
      return (...args: unknown[]): unknown => {
        if (name === 'get' || name === 'has') noteField(args[0], describe);
        else noteContextRead(describe());
        return Reflect.apply(found, store, args);
      };
    },
    has: (store, name) => (noteField(name, describe), Reflect.has(store, name)),
    getOwnPropertyDescriptor: (store, name) => (
      noteField(name, describe),
      Reflect.getOwnPropertyDescriptor(store, name)
    ),
    ownKeys: (store) => (noteContextRead(describe()), Reflect.ownKeys(store)),
  };
  return (store) => {
    if (!views.has(store)) views.set(store, new Proxy(store, handler));
    return views.get(store) as object;
  };
}

function noteField(field: unknown, describe: Describe): void {
  if (isImpersonal(field)) return;
  noteContextRead(
    describe(typeof field === 'string' && FIELD_PATH.test(field) ? field : undefined),
    String(field),
  );
}

function isImpersonal(field: unknown): boolean {
  const name = typeof field === 'symbol' ? field.description : field;
  return typeof name === 'string' && IMPERSONAL.test(name);
}

/** The keys of a plain object or a `Map`. An instance of another class may not work behind a view. */
function fieldsOf(store: unknown): unknown[] {
  if (types.isMap(store)) return [...store.keys()];
  return isRecord(store) && isPlain(factsOf(store)) ? Reflect.ownKeys(store) : [];
}
