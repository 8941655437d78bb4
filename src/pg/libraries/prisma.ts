/*
 * Prisma batches the `findUnique` calls of one tick, and all calls of one tick in an interactive
 * transaction, and sends them in the first caller's async context. The other callers' loads would
 * then miss their dependencies.
 */
import { setImmediate } from 'node:timers/promises';
import { type DatabaseHost, obstacle, type WatchedLoad } from '../../adapter-api.js';
import type { Exchange } from '../drivers/exchange.js';
import { PG_REASONS } from '../reasons.js';

/**
 * Matches Prisma's SQL for a single or a batched `findUnique`. It only detects Prisma and plays no
 * part in the analysis. A false match only costs misses until the extension is added.
 */
const FIND_UNIQUE = / AND 1=1\)| WHERE \(*(?:"[^"]+"\.)+"[^"]+" (?:IN \(|= ANY\(|= .*\) OR \()/;

const hosts = new Set<DatabaseHost>();
/** The loads that have called the extension, each with the tick that its next calls wait for. */
const turns = new WeakMap<WatchedLoad, Promise<void> | undefined>();
let callsOutsideLoads = 0;
/** The tick that the calls inside covers of cached queries wait for. */
let coveredTurn: Promise<void> | undefined;

/** Resolves in a turn of the event loop in which no other load calls Prisma. */
function turnOf(loads: readonly WatchedLoad[]): Promise<void> {
  const [only] = loads.length === 1 ? loads : [];
  let turn = only && turns.get(only);
  turn ??= setImmediate().then(() => void (only && turns.set(only, undefined)));
  for (const load of loads) turns.set(load, only ? turn : turns.get(load));
  return turn;
}

/**
 * Keeps Prisma from merging the queries of different loads, and a cached query with one that must reach the
 * server. Add it as the last extension: `new PrismaClient(…).$extends(prismaExtension)`. Other queries are
 * still merged.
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
      if ([...hosts].some((host) => host.currentCaller()?.isCovered))
        await (coveredTurn ??= setImmediate().then(() => void (coveredTurn = undefined)));
      callsOutsideLoads++;
      try {
        return await operation.query(operation.args);
      } finally {
        callsOutsideLoads--;
      }
    },
  },
};

/** Detects, for one registry, a Prisma client that lacks the extension. */
export class PrismaMerges {
  constructor(private readonly host: DatabaseHost) {}

  open(): void {
    hosts.add(this.host);
  }

  close(): void {
    hosts.delete(this.host);
  }

  /** Without the extension, any other running load may have had its query merged into this one. */
  sent(exchange: Exchange, sender: WatchedLoad | undefined, inTransaction: boolean): void {
    const text = exchange.requests[0]?.text;
    if (!exchange.asksForArrays || !text?.startsWith('SELECT ')) return;
    if (sender ? turns.has(sender) : callsOutsideLoads > 0) return;
    const others = [...this.host.runningLoads()].filter((load) => load !== sender);
    if (others.length === 0 || !(inTransaction || FIND_UNIQUE.test(text))) return;
    for (const load of others) load.add(obstacle(PG_REASONS.mergedByPrisma));
  }
}
