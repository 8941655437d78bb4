/*
 * Prisma gathers the `findUnique` calls of one tick, and all calls of one tick in an interactive
 * transaction, and sends them in the context of the first caller. The other callers' loads would not
 * know what they read.
 */
import { setImmediate } from 'node:timers/promises';
import { type DatabaseHost, obstacle, type WatchedLoad } from '../../core/ports/cache-database.js';
import type { Exchange } from '../drivers/exchange.js';

/**
 * How Prisma spells one `findUnique`, and several in one statement. This tells who wrote a text, not
 * what it means, and a false match costs only misses until the extension is added.
 */
const FIND_UNIQUE = / AND 1=1\)| WHERE \(*(?:"[^"]+"\.)+"[^"]+" (?:IN \(|= ANY\(|= .*\) OR \()/;
const ADVICE =
  "Prisma may have merged its query with another caller's. Use only a client that is made with " +
  '`new PrismaClient(…).$extends(prismaExtension)`, from nestjs-lru-cache/pg.';

const hosts = new Set<DatabaseHost>();
/** The loads that have called the extension, each with the turn that its next calls wait for. */
const turns = new WeakMap<WatchedLoad, Promise<void> | undefined>();
let callsOutsideLoads = 0;

/** The turn of the event loop in which no other load calls Prisma. */
function turnOf(loads: readonly WatchedLoad[]): Promise<void> {
  const [only] = loads.length === 1 ? loads : [];
  let turn = only && turns.get(only);
  turn ??= setImmediate().then(() => void (only && turns.set(only, undefined)));
  for (const load of loads) turns.set(load, only ? turn : turns.get(load));
  return turn;
}

/**
 * Keeps Prisma from merging the queries of different loads: `new PrismaClient(…).$extends(prismaExtension)`.
 * The queries of one load, and those outside all loads, are merged as before. Add it last.
 */
export const prismaExtension = {
  name: 'nestjs-lru-cache',
  query: {
    async $allOperations<Args, Result>(operation: {
      args: Args;
      query: (args: Args) => PromiseLike<Result>;
    }): Promise<Result> {
      const loads = [...hosts].flatMap((host) => host.currentLoad() ?? []);
      if (loads.length > 0) {
        await turnOf(loads);
        return operation.query(operation.args);
      }
      callsOutsideLoads++;
      try {
        return await operation.query(operation.args);
      } finally {
        callsOutsideLoads--;
      }
    },
  },
};

/** Notices a client without the extension, for one registry. */
export class PrismaMerges {
  constructor(private readonly host: DatabaseHost) {}

  open(): void {
    hosts.add(this.host);
  }

  close(): void {
    hosts.delete(this.host);
  }

  /** Any other load that is running may be waiting for this statement. */
  sent(exchange: Exchange, sender: WatchedLoad | undefined, inTransaction: boolean): void {
    const text = exchange.requests[0]?.text;
    if (!exchange.asksForArrays || !text?.startsWith('SELECT ')) return;
    if (sender ? turns.has(sender) : callsOutsideLoads > 0) return;
    const others = [...this.host.runningLoads()].filter((load) => load !== sender);
    if (others.length === 0 || !(inTransaction || FIND_UNIQUE.test(text))) return;
    for (const load of others) load.add(obstacle('none', ADVICE));
  }
}
