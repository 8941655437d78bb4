import { DATABASE, obstacle, tableOfReasons, WATCH } from '../../src/adapter-api.js';

/** A watcher that the test plays by hand, through the `host` that its registry gave it. */
export function fakeDatabase(overrides = {}) {
  const fake = {
    host: undefined,
    heard: [],
    /** As a statement that reads these names. */
    read: (...names) =>
      fake.host.currentLoad()?.add({ names: [DATABASE, ...names], descriptions: [names.join()] }),
    [Symbol.toStringTag]: 'CacheDatabase',
    [WATCH](host) {
      fake.host = host;
      return {
        start: async () => {},
        catchUp: async () => {},
        sync: async () => {},
        close() {},
        health: () => ({ database: { status: 'up' } }),
        inspect() {},
        onRemoteWrite: (names) => fake.heard.push(...names),
        ...overrides,
      };
    },
  };
  return fake;
}

/** A reason of a watcher's that `liftedBy` lifts. Nobody is warned of it unless it has a `cause`. */
export function reasonOf(liftedBy, cause?) {
  const row = { cause: cause ?? 'quiet', remedy: 'Mend it', liftedBy, isQuiet: !cause };
  return tableOfReasons({ row }).row;
}

export const obstacleOf = (liftedBy, cause?) => obstacle(reasonOf(liftedBy, cause));
