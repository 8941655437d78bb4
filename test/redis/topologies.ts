import { Redis } from 'ioredis';
import { freePort, startRedis } from '../../scripts/servers/processes.js';
import { afterTest, until } from '../support/harness.js';

/** A server that lasts for the present test, with an `admin` client. */
export async function startServer({ args = [], config = '' } = {}) {
  const server = await startRedis({ args, config });
  const admin = new Redis(server.url, { lazyConnect: true }).on('error', () => {});
  afterTest(() => (admin.disconnect(), server.stop()));
  return { ...server, admin };
}

const AT_ONCE = ['--repl-diskless-sync-delay', 0];

export async function startPair() {
  const primary = await startServer({ args: AT_ONCE });
  const replica = await startServer({
    args: [...AT_ONCE, '--replicaof', '127.0.0.1', primary.port],
  });
  await until(async () => (await replica.admin.info('replication')).includes('link_status:up'));
  return { primary, replica };
}

/** Resolves once the replica has all that the primary has taken so far. */
export async function replicated(primary) {
  await primary.admin.set('replicated', 1);
  await primary.admin.wait(1, 0);
}

/** Makes a primary the replica of a server that is not there, so that it keeps what it has. */
export async function demote(server) {
  await server.admin.replicaof('127.0.0.1', await freePort());
}

/** A Sentinel that knows `primary` as 'main'. */
export function startSentinel(primary, { quorum = 1, config = '' } = {}) {
  return startServer({
    args: ['--sentinel'],
    config: `sentinel monitor main 127.0.0.1 ${primary.port} ${quorum}\n${config}\n`,
  });
}

export const sentinelClient = (...sentinels) =>
  new Redis({
    sentinels: sentinels.map(({ port }) => ({ host: '127.0.0.1', port })),
    name: 'main',
    lazyConnect: true,
  });

export const namesPrimary = async (sentinel, server) =>
  (await sentinel.admin.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'main'))[1] ===
  `${server.port}`;

/** Resolves once the Sentinel names the replica. The former primary still takes writes then. */
export async function failOver(sentinel, replica) {
  // It refuses until it has heard from the replica.
  await until(() => sentinel.admin.call('SENTINEL', 'FAILOVER', 'main').catch(() => false));
  await until(() => namesPrimary(sentinel, replica));
}

export async function startClusterNode() {
  const busPort = await freePort();
  const node = await startServer({
    args: [
      ...AT_ONCE,
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      busPort,
      '--cluster-announce-ip',
      '127.0.0.1',
    ],
  });
  const cluster = (...args) => node.admin.call('CLUSTER', ...args);
  return { ...node, busPort, cluster, id: await cluster('MYID') };
}

/** Two primaries, of which the first has all slots but one. */
export async function startCluster() {
  const nodes = [await startClusterNode(), await startClusterNode()];
  await nodes[0].cluster('ADDSLOTSRANGE', 0, 16_382);
  await nodes[1].cluster('ADDSLOTS', 16_383);
  await nodes[0].cluster('MEET', '127.0.0.1', nodes[1].port, nodes[1].busPort);
  for (const { cluster } of nodes)
    await until(async () => (await cluster('INFO')).includes('cluster_state:ok'));
  return nodes;
}

/** Makes Redis refuse whatever needs memory, whichever keys it may evict. */
export function fill(server, policy = 'noeviction') {
  return server.admin.config('SET', 'maxmemory-policy', policy, 'maxmemory', 1);
}
