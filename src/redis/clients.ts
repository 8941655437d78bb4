import { type Cluster, type ClusterOptions, Redis, type RedisOptions } from 'ioredis';
import type { RedisTarget } from './target.js';

export type Client = Redis | Cluster;

/*
 * Of the user's options we inherit those that say where Redis is, how it is reached and who we
 * are there. All others are set below or left at ioredis's default, so one that a later ioredis
 * adds cannot change a reply's shape, or what becomes of a command.
 */

const INHERITED = [
  ...['host', 'port', 'path', 'family', 'tls', 'Connector', 'connectTimeout', 'keepAlive'],
  ...['username', 'password', 'db', 'keyPrefix'],
  ...['connectionName', 'clientInfoTag', 'disableClientInfo'],
];

/** Only a user's own `Connector` reads these. Otherwise we ask the Sentinels ourselves. */
const INHERITED_BY_CONNECTOR = [
  ...['sentinels', 'name', 'natMap', 'updateSentinels', 'sentinelCommandTimeout'],
  ...['sentinelUsername', 'sentinelPassword', 'sentinelTLS', 'enableTLSForSentinelMode'],
];

const INHERITED_BY_CLUSTER = [
  ...['dnsLookup', 'natMap', 'useSRVRecords', 'resolveSrv', 'keyPrefix'],
  ...['slotsRefreshTimeout', 'slotsRefreshInterval'],
];

/** Plain RESP2 replies, and no change of server behind our back. The last three are ioredis 6's. */
const PLAIN = {
  lazyConnect: true,
  disconnectTimeout: 0,
  stringNumbers: false,
  protocol: 2,
  replyMapping: 'legacy',
  maintNotifications: 'disabled',
};

/** The client must fail at once and stay down: queueing and retrying are the caller's business. */
const FAIL_FAST = {
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  retryStrategy: null,
  sentinelRetryStrategy: (): null => null,
} satisfies RedisOptions;

/** The client whose settings are copied. It is never connected. */
export function modelOf({ url, client }: RedisTarget): Client {
  // A URL's query may hold any option, and would win over those given beside it.
  return client ?? new Redis(url as string, { lazyConnect: true });
}

/** A client of our own, not yet connected, for the server of `model` or the one in `instead`. */
export function copyOf(model: Client, instead: RedisOptions = {}): Client {
  if (model.isCluster) return copyOfCluster(model as Cluster);
  const { options } = model as Redis;
  const inherited = options.Connector ? [...INHERITED, ...INHERITED_BY_CONNECTOR] : INHERITED;
  return (model as Redis).duplicate({
    ...only(inherited, options),
    ...PLAIN,
    ...FAIL_FAST,
    ...instead,
  });
}

function copyOfCluster(model: Cluster): Cluster {
  const options: ClusterOptions = {
    ...only(INHERITED_BY_CLUSTER, model.options),
    lazyConnect: true,
    clusterRetryStrategy: null,
    retryDelayOnClusterDown: 0,
    retryDelayOnFailover: 0,
    redisOptions: { ...only(INHERITED, model.options.redisOptions ?? {}), ...PLAIN },
  };
  return model.duplicate([], options);
}

/** `duplicate` copies whatever is not named, and takes `undefined` for the default. */
function only(names: readonly string[], options: object): object {
  return Object.fromEntries(
    Object.entries(options).map(([name, value]) => [
      name,
      names.includes(name) ? value : undefined,
    ]),
  );
}
