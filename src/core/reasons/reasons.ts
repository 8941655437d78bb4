/*
 * Every reason that the cache gives for not storing a result, and every warning. `nest/reasons.ts` and
 * `pg/reasons.ts` add those in their own words. docs/troubleshooting.md has each one that is not quiet.
 */
import { tableOfReasons } from './reason.js';

const NOTHING = 'Nothing needs doing';
const AS_LOADED = 'Return what the cached method would';

export const REASONS = tableOfReasons({
  // A call skips the cache.
  switchedOff: {
    cause: 'the cache is switched off',
    remedy: "Set `mode` to 'on', and leave `enabled` out",
    isQuiet: true,
  },
  when: { cause: '`when` said so', remedy: NOTHING, isQuiet: true },
  noVariant: {
    cause: '`vary` gave nothing, or threw',
    remedy: 'Let it give a value for every caller whose results may be cached',
    isQuiet: true,
  },
  inWriteMethod: {
    cause: 'a method with @CachePut or @CacheEvict called it',
    remedy: NOTHING,
    isQuiet: true,
  },
  inUncached: { cause: 'it ran under `uncached` or @Uncached', remedy: NOTHING, isQuiet: true },
  cannotJoin: {
    cause: 'a load of the same key was under way, whose result it could not have',
    remedy: NOTHING,
    isQuiet: true,
  },
  writesLate: {
    cause: 'it writes to the database after it has returned, which a hit would leave out',
    remedy: 'Move the write to its caller',
  },
  varyThrew: (where: string) => ({
    cause: `${where} runs uncached where \`vary\` throws, or gives what cannot be a key`,
    remedy: 'Let it give a key, or nothing',
  }),
  sharedByClasses: {
    cause: 'another class caches it under the same keys',
    remedy: 'Give it a `key` that tells them apart by `this`',
  },

  // Its arguments make no key.
  unusableKey: (what: string) => ({
    cause: `${what} cannot be part of a key`,
    remedy: 'Use plain data, or derive it with a `key` function',
  }),
  oversizedKey: (levels: number) => ({
    cause: `a key is longer than 64 KiB or deeper than ${levels} levels`,
    remedy: 'Use a smaller key',
  }),
  keyThrew: {
    cause: '`key`, `when` or a getter of an argument threw',
    remedy:
      'Let it take every argument that the method does, or leave the argument out with `key`, as for a database client',
  },
  hasResponse: {
    cause: 'it is handed the HTTP response, which a hit would leave unanswered',
    remedy: 'Cache the method that it gets its data from',
  },
  notAList: { cause: 'the keys must be an array', remedy: 'Let other calls pass with `when`' },
  listHasFields: {
    cause: 'the keys must be a plain list, as the method gets a new one',
    remedy: 'Name a tenant in `vary`',
  },
  notOnlyKeys: {
    cause: 'the keys must be the only argument',
    remedy: 'Name a tenant in `vary`, or let other calls pass with `when`',
  },

  // A load has ended, and its result is not stored.
  error: {
    cause: 'it threw',
    remedy: 'Errors are not cached. To remember "not found", return null and set `missingTtl`',
    isQuiet: true,
  },
  timeout: {
    cause: 'it took longer than `loadTimeout`',
    remedy: 'Make it faster, or raise `loadTimeout`',
    isQuiet: true,
  },
  argumentsChanged: {
    cause: 'its arguments changed before it had finished',
    remedy: 'Give each call its own objects, and let the method change only copies of them',
    isQuiet: true,
  },
  empty: {
    cause: 'its result was null or undefined',
    remedy: 'Set `missingTtl` to remember that',
    isQuiet: true,
  },
  unless: { cause: '`unless` said so', remedy: NOTHING, isQuiet: true },
  wrongKey: {
    cause: 'its key is spelt otherwise than the one that was asked for',
    remedy: 'Normalise the key first, as with `toLowerCase()`',
  },
  otherEntity: {
    cause: 'a result has none of the keys that were asked for, or two have the same',
    remedy:
      'Check `key`, `by`, `primaryKey` and `alternateKeys`. A method that finds by something else needs a type of its own',
  },
  optionFailed: {
    cause: '`primaryKey`, `tags` or another function of its result threw',
    remedy: 'See `onError`',
    isQuiet: true,
  },
  writeInProgress: {
    cause: 'what it read was being written, by an open transaction or by another instance',
    remedy: 'That costs one miss. If it is frequent, keep transactions short',
    isQuiet: true,
  },
  writtenDuringLoad: {
    cause: 'what it read was written while it ran',
    remedy: 'Let it read less of what changes often',
    isQuiet: true,
  },
  afterWrite: {
    cause: 'its cache transaction had written, so it may have read what is not committed',
    remedy: NOTHING,
    isQuiet: true,
  },
  transactionFailed: { cause: 'its transaction failed', remedy: NOTHING, isQuiet: true },
  expired: {
    cause: 'a value that it was made from had expired',
    remedy: 'Give the inner method a longer `ttl`',
    isQuiet: true,
  },
  notAdmitted: {
    cause: 'its ttl is 0, or it is heavier than `maxWeight`',
    remedy: 'Raise the one or the other',
    isQuiet: true,
  },
  tooLarge: {
    cause: 'it would take over an eighth of `maxMemory`',
    remedy: 'Return less, or raise `maxMemory`',
    isQuiet: true,
  },
  doesNotPay: {
    cause: 'its results were seldom used before they went, so only a sample is stored',
    remedy: 'All are stored again once the sample has hits',
    isQuiet: true,
  },
  noAnswer: {
    cause: 'it failed, raised a notice, or had a binary or very large result',
    remedy: 'If it is large, read it in pages',
    isQuiet: true,
  },

  decidesWrite: {
    cause: 'its request goes on to write the rows that it reads',
    remedy: NOTHING,
    isQuiet: true,
  },
  others: { cause: 'others', remedy: 'See the warnings', isQuiet: true },

  // A statement goes to the server.
  notARead: { cause: 'it is no read', remedy: NOTHING, isQuiet: true },
  inLoad: { cause: 'a cached method sent it', remedy: "See that method's line", isQuiet: true },
  outsideCover: {
    cause: 'it was sent outside any covered request or method',
    remedy:
      '`queries: true` covers GET requests. Cover other reads with `queries: { when }` or @CachedQueries(), unless they decide a write',
    isQuiet: true,
  },
  inTransaction: {
    cause: 'it was sent in a transaction',
    remedy: 'Read outside one. If each request has one for its settings, use @Cached with a `vary`',
    isQuiet: true,
  },
  afterLock: {
    cause: 'its request had begun a transaction or taken a lock before',
    remedy: 'Read before that, if the read decides no write',
    isQuiet: true,
  },
  notKept: {
    cause: 'no answer was kept for it',
    remedy: "See that statement's line",
    isQuiet: true,
  },
  notVouchedFor: {
    cause: 'its rows were being written, or the bus or the feed was behind',
    remedy: 'If this goes on, see `getHealth()`',
    isQuiet: true,
  },
  inShadow: {
    cause: "the mode is 'shadow'",
    remedy: "Set `mode` to 'on' once the report shows nothing wrong",
    isQuiet: true,
  },
  noStatements: (more: string) => ({
    cause: 'the watcher has seen next to no read',
    remedy: `If the app is bundled, write \`watchPostgres({ driver })\` with the module of pg or postgres.js${more}`,
    isQuiet: true,
  }),

  // What a load read stands in the way.
  uncacheable: {
    cause:
      'the cache could not vouch for what it read, as before the catalog is read, after a write in its transaction, or where an inner call is uncached',
    remedy: 'If this goes on, see the warnings and `getHealth()`',
    isQuiet: true,
  },
  otherRegistry: {
    cause: 'it reads a cache of another registry, whose writes do not reach it',
    remedy: 'Use one registry',
  },
  requestScopedVary: {
    cause: 'it reads a method whose `vary` asks a request-scoped instance',
    remedy: 'Give it the same `vary`',
  },
  sendsClock: {
    cause: 'its SQL is given a time that may be the clock, as it is not from its key or its rows',
    remedy: 'Pass the time as an argument, or give it a `ttl` of its own',
    liftedBy: 'ttl',
  },
  readNothing: (more: string) => ({
    cause: 'it read nothing that the cache could see, so no write would ever remove its result',
    remedy: `Give it a \`ttl\` of its own, or call \`dependsOn\`${more}`,
    liftedBy: 'ttl',
  }),

  // Its value cannot be kept.
  singleUse: (what: string) => ({
    cause: `the value holds ${what}`,
    remedy: 'That can be used only once. Cache the data that it is made from',
  }),
  holdsPromise: {
    cause: 'the value holds a promise',
    remedy: 'That can be used only once. Await it in the method',
  },
  managed: (name: string) => ({
    cause: `the value holds entities that MikroORM manages (${name})`,
    remedy: 'Use plain data, such as `serialize(entity)`',
  }),
  notCopyable: (what: string) => ({
    cause: `the value holds ${what}`,
    remedy: 'That cannot be copied. Use plain data',
  }),
  document: (model: string) => ({
    cause: `the value holds a Mongoose document (${model})`,
    remedy: 'That cannot be copied. Use plain data, with `lean()` or `toObject()`',
  }),
  ownMember: (what: string, name: string) => ({
    cause: `the value holds ${what} of an object's own (${name})`,
    remedy:
      'That cannot be copied. Use plain data, or define the member on the class, where it can use `this`',
  }),
  hiddenState: (name: string) => ({
    cause: `the value holds state that cannot be seen (${name})`,
    remedy:
      "That cannot be copied. Use plain data, or list the class in the registry's `immutable` if its instances never change",
  }),
  overlappingViews: {
    cause: 'the value holds two views of the same bytes',
    remedy: 'That cannot be copied. Use a copy of one of them',
  },
  tooManyObjects: (limit: number) => ({
    cause: `the value holds over ${limit} objects or items`,
    remedy:
      'To copy that would block the process. Return less, or give it `clone: false`, or `clone: true` to copy it all the same',
  }),

  // The result of a @CachePut is not what a load would give.
  writeResult: { cause: "its result is a driver's write result", remedy: AS_LOADED },
  hidesFields: {
    cause: 'its result keeps its fields where they cannot be compared',
    remedy: AS_LOADED,
  },
  otherClass: (name: string) => ({
    cause: `its result is no ${name}, as the loaded values are`,
    remedy: AS_LOADED,
  }),
  lacksField: { cause: 'its result lacks a field that the loaded values have', remedy: AS_LOADED },

  // A method has next to no hits.
  keysVary: (part: string) => ({
    cause: `its calls seldom repeat: ${part}`,
    remedy: 'Leave that out with `key` if the result does not depend on it, or take the cache off',
  }),
  valuesVary: (part: string) => ({
    cause: `its values seldom repeat: ${part}`,
    remedy:
      'If that is the time, round it to a minute or so, and for an expiry round it up. Otherwise it has nothing to gain, and `uncached` leaves it out',
  }),
  mostlyInvalidated: (write: string) => ({
    cause: `its entries are invalidated before they are used, mostly by: ${write}`,
    remedy: 'Select only the columns and rows that it needs, or take the cache off',
  }),
  mostlyExpired: {
    cause: 'its entries expire before they are used',
    remedy: 'Give it a longer `ttl`',
  },
  mostlyEvicted: {
    cause: 'its entries are evicted before they are used',
    remedy: 'Raise `maxSize` or `maxMemory`',
  },
  answersEvicted: {
    cause: 'its answers are evicted before they are used',
    remedy: 'Raise `maxMemory`',
  },
  severalCauses: { cause: 'of several causes', remedy: 'See `registry.getReport()`' },

  // Warnings about writes, values, stores and the bus.
  unknownKey: {
    cause: 'it cannot tell which key is meant',
    remedy: 'Say which with `key`, or write `all: true`',
  },
  cloneLosesClass: (where: string) => ({
    cause: `${where}: its \`clone\` loses a class, which would slip past @Exclude(), so the built-in copy is used`,
    remedy: 'Write `clone: true`',
  }),
  notRestorable: {
    cause: 'it would not come back as it is',
    remedy:
      'Give the type a `revive` that restores every class in it, and keep functions, getters and symbols out',
  },
  storeNotCleared: (where: string) => ({
    cause: `${where}: its \`store\` is not cleared, as that might remove the keys of others`,
    remedy:
      'What it holds is ignored until it expires. Use redisStore, or @keyv/redis with a `namespace` of its own',
  }),
  storeNotTracked: (where: string) => ({
    cause: `${where} does not use its \`store\`, which writes to the database would not reach`,
    remedy: 'To use it, write `track: false` and evict the type by hand',
  }),
  storeNeedsName: (where: string) => ({
    cause: `${where} does not use its \`store\`, as another process may have another class of that name`,
    remedy: "Give its type a name that means the same everywhere, as in `@Cached('Orders')`",
  }),
  unreadableMessage: (why: string) => ({
    cause: `a bus message cannot be read, as ${why}`,
    remedy:
      'Give the bus a namespace that nothing else uses, or finish the upgrade of all instances',
  }),
});
