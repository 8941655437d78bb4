/* The warnings about an application's set-up. They continue the table in `core/reasons/reasons.ts`. */
import { tableOfReasons } from '../adapter-api.js';

export const NEST_REASONS = tableOfReasons({
  // A decorated method runs without the cache.
  noModule: {
    cause: 'the app lacks its module',
    remedy: "Add `LruCacheModule.forRoot()` to the imports of the app's module",
  },
  notProvided: {
    cause: 'no application provides its instance',
    remedy: 'Let Nest inject the instance, and keep `this` when you pass the method on',
  },
  mayBeRenamed: (other: string) => ({
    cause: `the options of ${other} may be meant for it`,
    remedy: 'Put those on its decorator, or give it options under its own name',
  }),

  readsContext: (field: string | undefined, read: string) => ({
    cause: `it reads ${field === undefined ? '' : `\`${field}\` from `}the request's context`,
    remedy: `Say whose result it is, with an id from there: \`vary() { return ${read}; }\``,
    liftedBy: 'vary',
  }),
  noContext: {
    cause: "it looked for the request's context, and ran outside one",
    remedy: 'Give it a `vary`',
    liftedBy: 'vary',
    isQuiet: true,
  },
  requestScoped: (provider: string) => ({
    cause: `${provider} is request-scoped, by itself or through a dependency, and all requests would share its results`,
    remedy: 'Name what they depend on, such as the tenant, in `vary` or `key`',
  }),
  collidingMethods: (type: string) => ({
    cause: `they cache the type '${type}' under their bare arguments, so equal arguments would give the same entry`,
    remedy: 'If that is meant, give them a `key`; if not, use `by` or separate types',
  }),
  mixedKinds: {
    cause: 'it gives an Observable for some calls and not for others',
    remedy: 'Make it async, or let it always give an Observable',
  },

  // A request is not covered.
  notGet: (method: string) => ({
    cause: `its request is a ${method}, which may write`,
    remedy:
      "If some of those only read, say which: `queries: { when: (request) => request.url?.startsWith('/search') || undefined }`, or put @CachedQueries() on their handlers",
    isQuiet: true,
  }),
  notDecorated: {
    cause: 'its handler has no @CachedQueries()',
    remedy: 'Write `queries: true` to cover all GET requests',
    isQuiet: true,
  },
  refusedByWhen: {
    cause: '`queries.when` did not give true for its request',
    remedy: 'Let it give true for the requests that only read, and undefined to go by their method',
    isQuiet: true,
  },
  mayMutate: {
    cause: 'its request may hold a GraphQL mutation or subscription',
    remedy: 'In a batch, send each query with its text, and apart from mutations',
    isQuiet: true,
  },
  changesProtocol: {
    cause: 'its request was upgraded, or had its method overridden',
    remedy: 'Put @CachedQueries() on the methods that only read',
    isQuiet: true,
  },

  // Entries that nothing removes, and types that nothing uses. A `hint` asks whether another name is meant.
  keepsForEver: (name: string) => ({
    cause: `${name} keeps its results for only a minute, since nothing can invalidate them`,
    remedy:
      'Add `database: watchPostgres()` to the module, or give it a `ttl`, which may be `Infinity`',
  }),
  neverCached: (type: string, evictors: string, hint: string) => ({
    cause: `The type '${type}' is evicted by ${evictors}, but nothing caches it`,
    remedy: `${hint}Check its spelling, or define it in \`caches\``,
  }),
  neverRead: (type: string, hint: string) => ({
    cause: `The type '${type}' has a @CachePut, but nothing reads it`,
    remedy: `${hint}Check its spelling, or define it in \`caches\``,
  }),
  neverWritten: (type: string, hint: string) => ({
    cause: `\`invalidatedBy\` names the type '${type}', which nothing writes`,
    remedy: `${hint}Check its spelling, or define it in \`caches\``,
  }),
  noSuchMethod: (name: string, hint: string) => ({
    cause: `There are options for ${name}, but no provider has such a cached method`,
    remedy: `${hint}Check its spelling. If a bundler renames classes, let it keep their names, or put the options on the decorator`,
  }),
});
