/* The reasons and warnings of the watcher and the feed. They continue the table in `core/reasons/reasons.ts`. */
import { tableOfReasons } from '../adapter-api.js';

const GIVE_TTL = 'Give it a `ttl` of its own';
const ADD_VARY = 'Add `vary` to say whose data it is';
const TAKE_OFF = 'Take the cache off it, or move its reads into a method of their own';
const OTHER_BUSES =
  "Give the server's own address as `watchPostgres({ directUrl })`, use `bus: redisBus(…)`, or write `bus: false` if this is the only process";
const NOTHING_CACHED = 'Tracked types cache nothing';

/** @param name - Undefined for a block that is no routine. */
function listTables(name: string | undefined): string {
  if (name === undefined) return 'Write its statements out';
  const property = /^\w+$/.test(name) ? name : JSON.stringify(name);
  return `List its tables: watchPostgres({ routines: { ${property}: { reads: […], writes: […] } } })`;
}

export const PG_REASONS = tableOfReasons({
  // A result can change with no write.
  sqlUsesTime: { cause: 'its SQL depends on the time', remedy: GIVE_TTL, liftedBy: 'ttl' },
  parameterUsesTime: {
    cause: 'a parameter of its SQL depends on the time',
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  },
  parametersTooLong: {
    cause: 'the parameters of its SQL are too long to tell whether they hold the time',
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  },
  mayUseClock: (routine: string) => ({
    cause: `the SQL of ${routine} cannot be read, and may use the clock`,
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  }),
  callsVolatile: (name: string) => ({
    cause: `its SQL calls ${name}(), whose result changes without a write`,
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  }),
  readsVolatile: (name: string) => ({
    cause: `it reads ${name}, which changes without a write`,
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  }),
  readsForeign: (name: string) => ({
    cause: `it reads ${name}, whose rows another server holds`,
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  }),
  samples: { cause: 'its SQL samples a table', remedy: GIVE_TTL, liftedBy: 'ttl' },
  makesCall: (call: string) => ({
    cause: `it makes ${call}, whose answer changes without a write`,
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
  }),
  notCovered: (blindSpot: string) => ({
    cause: `the feed does not cover what it reads: ${blindSpot}`,
    remedy: 'With a ttl of its own, it is cached for that long',
    liftedBy: 'ttl',
  }),
  notFollowed: {
    cause: 'no feed is known to cover what it reads',
    remedy: GIVE_TTL,
    liftedBy: 'ttl',
    isQuiet: true,
  },

  // A result may be one tenant's.
  readsSetting: {
    cause: 'its SQL reads a setting of the connection',
    remedy: ADD_VARY,
    liftedBy: 'vary',
  },
  mayUseSetting: (routine: string) => ({
    cause: `the SQL of ${routine} cannot be read, and may use a setting`,
    remedy: ADD_VARY,
    liftedBy: 'vary',
  }),
  rowSecurity: (table: string) => ({
    cause: `it reads ${table}, which has row security`,
    remedy: ADD_VARY,
    liftedBy: 'vary',
  }),
  computedRole: {
    cause: 'it reads under a role that the SQL computes',
    remedy: ADD_VARY,
    liftedBy: 'vary',
  },
  severalTenants: (table: string, how: string) => ({
    cause: `the process reaches its table ${table} ${how}`,
    remedy: ADD_VARY,
    liftedBy: 'vary',
  }),

  // A method does more than read, or its reads cannot be vouched for.
  writes: { cause: 'it writes to the database', remedy: TAKE_OFF },
  mayWrite: { cause: 'it sends a statement that may write to the database', remedy: TAKE_OFF },
  locksRows: { cause: 'it locks rows', remedy: TAKE_OFF },
  changesSchema: { cause: 'it changes the schema', remedy: TAKE_OFF },
  callsAction: (name: string) => ({
    cause: `it calls ${name}(), which a hit would leave out`,
    remedy: TAKE_OFF,
  }),
  notAQuery: {
    cause: 'it sends a statement that is not a query, which a hit would leave out',
    remedy: TAKE_OFF,
  },
  explains: { cause: 'it explains a query', remedy: TAKE_OFF },
  fetchesCursor: (routine: string) => ({
    cause: `${routine} fetches from a cursor`,
    remedy: TAKE_OFF,
  }),
  readsTemporary: { cause: 'it reads a temporary table', remedy: TAKE_OFF },
  callsTemporary: { cause: 'it calls a temporary function', remedy: TAKE_OFF },
  sqlTooLong: { cause: 'its SQL is too long to follow', remedy: TAKE_OFF },
  sqlTooDeep: { cause: 'its SQL is too large or too deeply nested to follow', remedy: TAKE_OFF },
  changesSetting: {
    cause: 'it changes a setting of its connection, which a hit would leave out',
    remedy: 'Set it outside the method, or with SET LOCAL in a transaction that the method ends',
  },
  onStandby: {
    cause: 'it reads from a standby, which may lag behind the writes',
    remedy: 'Send its reads to the primary',
  },
  mergedByPrisma: {
    cause: "Prisma may have merged its query with another caller's",
    remedy:
      'Use only a client that is made with `new PrismaClient(…).$extends(prismaExtension)`, from nestjs-lru-cache/pg',
  },

  // A covered statement goes to the server.
  queryUsesTime: (cause: string) => ({
    cause,
    remedy:
      'Send the time as a parameter, rounded to a minute or so, and for an expiry round it up',
    isQuiet: true,
  }),
  onlyServer: (cause: string) => ({
    cause,
    remedy: 'Only the server can answer it',
    isQuiet: true,
  }),
  noCatalog: {
    cause: 'the cache had not yet read the definitions of its tables',
    remedy: 'If this goes on, see `getHealth()`',
    isQuiet: true,
  },
  severalStatements: {
    cause: 'its text has several statements',
    remedy: 'Send them one by one',
    isQuiet: true,
  },
  mustBeSent: {
    cause:
      'its connection was busy, or its driver sent it in a form that cannot be answered from memory',
    remedy: 'Cursors, streams and the first use of a named statement always go to the server',
    isQuiet: true,
  },
  notTrusted: {
    cause: 'its connection leads to a standby, or to a server that has not been checked',
    remedy: 'Read from the primary. If it does, see the warnings and `getHealth()`',
    isQuiet: true,
  },
  mayHoldLock: {
    cause: 'its connection may hold an advisory lock, or has run SQL that cannot be read',
    remedy:
      'Unlock by a statement of its own, list such functions in `routines`, or send `DISCARD ALL`',
    isQuiet: true,
  },
  unknownSetting: {
    cause: 'its connection has a setting whose value is not known',
    remedy: 'Give `set_config` a constant or a parameter, or reset the setting',
    isQuiet: true,
  },
  mayReadTraceId: {
    cause: 'it reads a setting, and `application_name` holds a trace id that is always new',
    remedy: 'Leave out `enableTraceContextPropagation`',
    isQuiet: true,
  },
  valuesTooLong: {
    cause: 'its text or its parameters are too long',
    remedy: 'Send fewer values at a time',
    isQuiet: true,
  },
  olderConnection: {
    cause: 'it was in use before the cache started, and its settings are not known',
    remedy: 'A pool replaces it in time. Create the cache before you connect',
  },
  sessionBehindPooler: {
    cause:
      'a connection has set a role, a search path or a custom setting for its session, or has run SQL that cannot be read, and the pooler there may pass that on to others',
    remedy:
      'Use SET LOCAL in a transaction, list such functions in `routines`, or connect to the server itself',
  },

  // A statement counts as reading or writing every table.
  notParsed: {
    cause: 'it could not be parsed',
    remedy: 'If the server takes it, update libpg-query',
  },
  statementTooLong: {
    cause: 'it is too long to follow',
    remedy: 'Send it in parts, or its values as parameters',
  },
  statementTooDeep: { cause: 'it is too large or too deeply nested', remedy: 'Send it in parts' },
  buildsSql: (routine: string, name?: string) => ({
    cause: `${routine} runs SQL that it puts together`,
    remedy: listTables(name),
  }),
  callsAnything: (routine: string, name?: string) => ({
    cause: `${routine} runs SQL that could call any function`,
    remedy: listTables(name),
  }),
  unreadableBody: (routine: string, name?: string) => ({
    cause: `${routine} has a body that cannot be read`,
    remedy: listTables(name),
  }),
  noSuchTable: (table: string, routine: string) => ({
    cause: `\`routines\` lists the table ${table} for ${routine}, and there is none`,
    remedy: 'Check its spelling',
  }),
  runsOwnSql: (name: string) => ({
    cause: `${name}() runs SQL of its own`,
    remedy: 'Write that SQL out',
  }),
  setsSearchPath: {
    cause: 'a routine sets search_path',
    remedy: 'Let it name the schemas of its tables, or declare it with `SET search_path`',
  },
  writesThroughTemporary: {
    cause: 'it writes a temporary relation that may write others',
    remedy: 'Use a plain temporary table, or make the relation permanent',
  },
  unseenPrepare: {
    cause: 'it executes a statement whose PREPARE was not seen',
    remedy: 'Prepare it on the same connection, after the cache has started',
  },

  // Writes may go unseen.
  neonDriver: {
    cause: 'The app has @neondatabase/serverless, whose reads and writes cannot be watched',
    remedy:
      'Connect to Neon through `pg` instead. Until then, nothing that it reads is cached, and what it writes is not seen',
  },
  noWasm: {
    cause: 'The SQL parser cannot find its .wasm file, as happens in a bundle',
    remedy: `${NOTHING_CACHED}. Keep libpg-query outside the bundle: \`--external:libpg-query\` for esbuild, \`externals: ['libpg-query']\` for webpack`,
  },
  pgNative: {
    cause: 'The app uses pg-native, whose statements cannot be watched',
    remedy: `${NOTHING_CACHED}. Uninstall pg-native, which TypeORM takes wherever it finds it, or switch it off in the options of your library`,
  },
  unknownPostgresJs: {
    cause: 'This version of postgres.js is not built as the watcher expects',
    remedy: `${NOTHING_CACHED}. Use version 3.4 or 4, or update nestjs-lru-cache`,
  },
  unseenLogin: {
    cause: 'postgres.js uses a connection whose login the watcher has not seen',
    remedy: `${NOTHING_CACHED}. Create the cache before the first query, load only one copy of it, and let any \`socket\` function give one of Node's own sockets`,
  },
  ownSocket: {
    cause: 'A connection was given a socket as its `stream`, which the watcher cannot open again',
    remedy:
      'Give it a function that makes one, before the client exists or through a pool. Until then, its reads run uncached',
  },
  balanced: {
    cause: "A proxy may send the app's reads to a standby, which lags behind the writes",
    remedy:
      'Switch its load balancing off, or connect to the primary. Until then, nothing is cached',
  },
  catalogUnreadable: (code: string) => ({
    cause: `The catalog of the database cannot be read (${code})`,
    remedy:
      "Until it can, loads that read the database run uncached. The watcher needs one more connection for a moment, with the settings of the app's own",
  }),

  // The database cannot serve as the bus.
  cannotListen: {
    cause:
      'LISTEN does not work at the address of the database, as behind a pooler in transaction mode',
    remedy: OTHER_BUSES,
  },
  noSlotForBus: {
    cause: 'the database has no connection to spare for LISTEN',
    remedy: `Leave one free for each instance, and one more. ${OTHER_BUSES}`,
  },
  socketOfBus: {
    cause: 'the app connects through a socket that the cache cannot open again for LISTEN',
    remedy: OTHER_BUSES,
  },
  busOnStandby: {
    cause: 'the address of the database leads to a standby, where LISTEN does not work',
    remedy: OTHER_BUSES,
    isQuiet: true,
  },
  databaseCommand: {
    cause: 'the app is dropping, renaming or copying the database',
    remedy: 'Nothing needs doing',
    isQuiet: true,
  },
  noDatabaseYet: {
    cause: 'the app has not connected to its database yet, so the cache cannot listen there',
    remedy: OTHER_BUSES,
    isQuiet: true,
  },

  // The feed cannot follow the database.
  oldServer: { cause: 'it needs PostgreSQL 14 or later', remedy: 'Upgrade, or leave out `feed`' },
  feedOnStandby: {
    cause: 'its `url` leads to a standby',
    remedy: 'Give it the address of the primary',
  },
  feedOnPooler: {
    cause: 'its `url` leads to a pooler',
    remedy: "Give it the server's own address. The app may keep the pooler",
  },
  walLevel: (level: string) => ({
    cause: `wal_level is ${level}`,
    remedy: 'Run `ALTER SYSTEM SET wal_level = logical;` and restart the server',
  }),
  noPublication: (name: string) => ({
    cause: `its database has no publication ${name}`,
    remedy: `Run \`CREATE PUBLICATION ${name} FOR ALL TABLES;\` there, or list the tables after FOR TABLE`,
  }),
  loginRefused: (message: string) => ({
    cause: `the server says "${message}"`,
    remedy:
      'Check its `url` and pg_hba.conf. A role is made by `CREATE ROLE … LOGIN REPLICATION PASSWORD …;`',
  }),
  connectRefused: (message: string) => ({
    cause: `the server says "${message}"`,
    remedy: 'Run `GRANT CONNECT ON DATABASE … TO …;` for its role',
  }),
  noReplicationRight: (role: string) => ({
    cause: `the role ${role} may not use replication`,
    remedy: `Run \`ALTER ROLE ${role} REPLICATION;\``,
  }),
  noMarkRight: (role: string, parameters: string) => ({
    cause: `the role ${role} may not write a mark in the log`,
    remedy: `Run \`GRANT EXECUTE ON FUNCTION pg_logical_emit_message(${parameters}) TO ${role};\``,
  }),
  noneFree: (what: string, setting: string, more: number) => ({
    cause: `no ${what} is free`,
    remedy: `Run \`ALTER SYSTEM SET ${setting} = ${more};\` and restart the server. With a \`bus\`, all instances share one`,
  }),

  // The feed's set-up harms the app.
  noIdentity: (table: string) => ({
    cause: 'it has no replica identity',
    remedy: `Give it a primary key, or run \`ALTER TABLE ${table} REPLICA IDENTITY FULL;\``,
  }),
  unpublishedIdentity: (table: string, publication: string) => ({
    cause: 'its replica identity has a generated column that is not published',
    remedy: `For a stored one, run \`ALTER PUBLICATION ${publication} SET (publish_generated_columns = stored);\`. Or run \`ALTER TABLE ${table} REPLICA IDENTITY DEFAULT;\`, with a primary key of plain columns`,
  }),
  filteredIdentity: (statements: string) => ({
    cause: 'its row filter or column list does not fit its replica identity',
    remedy: `Run ${statements}`,
  }),
  takenForStandby: {
    cause:
      'synchronous_standby_names would count the feed as a synchronous standby, so it acknowledges nothing, and starts anew whenever its slot holds twice max_wal_size of log',
    remedy:
      "Name the real standbys: `ALTER SYSTEM SET synchronous_standby_names = '…'; SELECT pg_reload_conf();`",
  },
});
