import { AsyncResource } from 'node:async_hooks';
import { type Cluster, Redis, type RedisOptions } from 'ioredis';
import { CacheConfigError } from '../core/api.js';
import {
  check,
  type Check,
  checkOptions,
  checkValue,
  hasMethods,
  TEXT,
} from '../core/options/checks.js';
import { deadline } from '../core/support/async.js';

/** Where Redis is. Give `url` or `client`. */
export interface RedisTarget {
  /** Such as `redis://localhost:6379/0`, or `rediss://…` for TLS. */
  url?: string;
  /** An ioredis client whose settings are copied. It is itself neither used nor closed. */
  client?: Redis | Cluster;
  /** Keeps applications and environments apart on one Redis. */
  namespace: string;
}

const URL_TEXT = check("a URL such as 'redis://localhost:6379'", (value) => {
  return typeof value === 'string' && /^rediss?:\/\//.test(value) && URL.canParse(value);
});
const CLIENT = check('an ioredis client', (value) => hasMethods(value, 'duplicate', 'xread'));

export function checkTarget(
  where: string,
  options: RedisTarget,
  more: Record<string, Check>,
): void {
  checkOptions(where, options, { url: URL_TEXT, client: CLIENT, namespace: TEXT, ...more });
  checkValue(where, '`namespace`', options.namespace, TEXT);
  if ((options.url === undefined) === (options.client === undefined)) {
    throw new CacheConfigError(`${where}: give either \`url\` or \`client\`.`);
  }
}

/** A namespace's key. The braces keep all its keys in one slot of a cluster, which scripts need. */
export function keyOf({ namespace }: RedisTarget, name: string): string {
  return `nestjs-lru-cache:{${JSON.stringify(namespace).slice(1, -1).replace(/[%{}]/g, encodeURIComponent)}}:${name}`;
}

const CONNECT_MS = 5000;

/** The client must fail at once and stay down: queueing and retrying are the caller's business. */
const FAIL_FAST = {
  lazyConnect: true,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  autoResendUnfulfilledCommands: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  reconnectOnError: null,
  retryStrategy: null,
  sentinelRetryStrategy: (): null => null,
  disconnectTimeout: 0,
} satisfies RedisOptions;

/** One connection of our own, which is thrown away whenever a call fails or gets no answer. */
export class Connection {
  private link: { client: Redis | Cluster; ready: Promise<unknown> } | undefined;
  private readonly aborts = new Set<(error: Error) => void>();
  private closed = false;
  /** A socket keeps the async context in which it was opened, so that must be no request's. */
  private readonly context = new AsyncResource('nestjs-lru-cache');

  constructor(
    private readonly target: RedisTarget,
    private readonly purpose: string,
  ) {}

  async call<T>(timeoutMs: number, commands: (client: Redis | Cluster) => Promise<T>): Promise<T> {
    if (this.closed) throw this.failure(new Error('its connection is closed'));
    const link = (this.link ??= this.context.runInAsyncScope(() => this.open()));
    try {
      await link.ready;
      return await this.within(timeoutMs, commands(link.client));
    } catch (error) {
      if (this.link === link) this.drop();
      throw this.failure(error as Error);
    }
  }

  reopen(): void {
    this.closed = false;
  }

  close(): void {
    this.closed = true;
    this.drop();
  }

  private open(): NonNullable<Connection['link']> {
    const client = this.createClient();
    // `connect` only says that the connection is closed. The event has the reason.
    let reason: unknown;
    client.on('error', (error) => (reason = error));
    const connected = client.connect().then(
      // A database that cannot be selected is an event only, and would leave us in database 0.
      () => (reason === undefined ? undefined : Promise.reject(reason)),
      (error: unknown) => Promise.reject(reason ?? error),
    );
    const link = { client, ready: this.within(CONNECT_MS, connected) };
    client.on('end', () => this.link === link && this.drop(reason));
    return link;
  }

  private createClient(): Redis | Cluster {
    const { url, client } = this.target;
    if (client === undefined) return new Redis(url as string, FAIL_FAST);
    if (!client.isCluster) return (client as Redis).duplicate(FAIL_FAST);
    const cluster = client as Cluster;
    return cluster.duplicate([], {
      lazyConnect: true,
      enableAutoPipelining: false,
      scaleReads: 'master',
      clusterRetryStrategy: null,
      redisOptions: {
        ...cluster.options.redisOptions,
        commandTimeout: undefined,
        disconnectTimeout: 0,
      },
    });
  }

  /** Ends with `work`, at the deadline, or when the connection is dropped. */
  private within<T>(ms: number, work: Promise<T>): Promise<T> {
    let abort!: (error: Error) => void;
    const abortable = new Promise<T>((resolve, reject) => {
      this.aborts.add((abort = reject));
      work.then(resolve, reject);
    });
    return deadline(abortable, ms, () => new Error(`no answer in ${ms} ms`)).finally(() =>
      this.aborts.delete(abort),
    );
  }

  private drop(reason: unknown = new Error('its connection was lost')): void {
    const { link } = this;
    this.link = undefined;
    link?.client.disconnect();
    for (const abort of this.aborts) abort(reason as Error);
  }

  /** A new error, since ioredis's own carry the command's arguments, and so keys and values. */
  private failure({ message, name }: Error): Error {
    const reason = (message || name).replace(/, with args beginning with.*/s, '');
    return new Error(`The cache's ${this.purpose} cannot use Redis: ${reason}.`);
  }
}
