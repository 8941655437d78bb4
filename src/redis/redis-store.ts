import { createHash, randomUUID } from 'node:crypto';
import type { SharedStore } from '../core/api.js';
import { type Duration, POSITIVE_DURATION, toMilliseconds } from '../core/options/checks.js';
import {
  CONNECT,
  type DrivenStore,
  type Found,
  type Lookup,
  type Outcome,
  type Removal,
  STORE_TIMEOUT_MS,
  type StoreDriver,
} from '../core/outside/store/store-driver.js';
import { checkTarget, Connection, keyOf, type RedisTarget } from './connection.js';
import { STORE_SCRIPT } from './store-script.js';

export interface RedisStoreOptions extends RedisTarget {
  /** How long a caller waits for Redis before it asks the source. 500 ms by default. */
  timeout?: Duration;
  /** How long an instance waits for another's load of the same key. 3 s by default. */
  lease?: Duration;
}

const DEFAULT_LEASE_MS = 3000;
/** The caller stops waiting long before this. It only decides when the connection is given up. */
const SILENCE_MS = 2000;
const SCRIPT_HASH = createHash('sha1').update(STORE_SCRIPT).digest('hex');

/** A second tier in Redis, for any number of types and instances. */
export function redisStore(options: RedisStoreOptions): SharedStore {
  checkTarget('redisStore', options, { timeout: POSITIVE_DURATION, lease: POSITIVE_DURATION });
  const store: DrivenStore = {
    [Symbol.toStringTag]: 'SharedStore',
    [CONNECT]: () => new RedisDriver(options),
  };
  return store;
}

type Answer = [] | [busy: 0] | [payload: string, ttl: number];

class RedisDriver implements StoreDriver {
  readonly timeoutMs: number;
  readonly leaseMs: number;
  private readonly id = randomUUID();
  private readonly key: string;
  private readonly connection: Connection;

  constructor(options: RedisStoreOptions) {
    this.timeoutMs = Math.min(toMilliseconds(options.timeout ?? STORE_TIMEOUT_MS), 60_000);
    this.leaseMs = Math.ceil(Math.min(toMilliseconds(options.lease ?? DEFAULT_LEASE_MS), 600_000));
    this.key = keyOf(options, 'store');
    this.connection = new Connection(options, 'store');
  }

  /** The empty read also starts the log, so that the first transactions' loads may be stored. */
  async open(): Promise<void> {
    this.connection.reopen();
    await this.read([]);
  }

  close(): void {
    this.connection.close();
  }

  async read(lookups: readonly Lookup[]): Promise<Found[]> {
    const items = lookups.map(({ name, wants }) => ({ name: safe(name), wants }));
    const [microseconds, ...answers] = (await this.run('read', items)) as [string, ...Answer[]];
    const time = Number(microseconds) / 1000;
    return answers.map(([payload, ttl]) =>
      payload === 0 ? { time, busy: true } : { time, payload, ttl },
    );
  }

  async write(outcomes: readonly Outcome[]): Promise<void> {
    const items = outcomes.map(({ name, entry }) => ({
      name: safe(name),
      entry: entry && {
        names: entry.names.map(safe),
        keyNames: entry.keyNames.map(safe),
        ttl: entry.ttl,
        since: Math.round(entry.since * 1000),
      },
    }));
    await this.run(
      'write',
      items,
      outcomes.map(({ entry }) => entry?.payload ?? ''),
    );
  }

  async remove({ names }: Removal): Promise<void> {
    await this.run('remove', names.map(safe));
  }

  private run(
    operation: string,
    items: readonly unknown[],
    payloads: readonly string[] = [],
  ): Promise<unknown> {
    const args = [
      this.key,
      operation,
      this.id,
      String(this.leaseMs),
      JSON.stringify(items),
      ...payloads,
    ];
    return this.connection.call(this.timeoutMs + SILENCE_MS + items.length, (redis) =>
      redis.evalsha(SCRIPT_HASH, 1, args as never).catch((error: Error) => {
        if (!error.message.startsWith('NOSCRIPT')) throw error;
        return redis.eval(STORE_SCRIPT, 1, args as never);
      }),
    );
  }
}

/** UTF-8 has no lone surrogates, and would merge keys that differ only in those. */
function safe(name: string): string {
  return name.replace(/%|\p{Surrogate}/gu, (unit) => `%${unit.charCodeAt(0).toString(16)};`);
}
