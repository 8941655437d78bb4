// Starts instances of `instance.js`, and talks to them over HTTP. The benchmark uses it too.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const SCHEMA = `
  CREATE TABLE counters (id int PRIMARY KEY, n int); INSERT INTO counters SELECT i, 0 FROM generate_series(0, 99) i;
  CREATE TABLE jobs (id int, n int, PRIMARY KEY (id, n));
  CREATE TABLE users AS SELECT i AS id, 'User ' || i AS name FROM generate_series(0, 19) i;
  CREATE TABLE posts AS SELECT i AS id, 'Title' AS title, repeat('text ', 100) AS body FROM generate_series(0, 199) i;
  CREATE TABLE comments AS SELECT i AS id, i % 200 AS post_id, repeat('word ', 20) AS body FROM generate_series(0, 999) i;
  ALTER TABLE users ADD PRIMARY KEY (id); ALTER TABLE posts ADD PRIMARY KEY (id);
  ALTER TABLE comments ADD PRIMARY KEY (id); CREATE INDEX ON comments (post_id); ANALYZE`;

/** @param settings - What `instance.js` reads from its argument. */
export async function startInstance(settings) {
  const program = fileURLToPath(new URL('instance.js', import.meta.url));
  const child = fork(program, [JSON.stringify(settings)], { execArgv: [] });
  const exited = once(child, 'exit');
  const [port] = await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error('An instance ended before it was ready.'))),
  ]);
  const agent = new Agent({ keepAlive: true });
  const send = (method, path) =>
    new Promise((resolve, reject) => {
      const sent = request({ host: '127.0.0.1', port, agent, method, path }, (response) => {
        let text = '';
        response.on('data', (chunk) => (text += chunk));
        response.on('end', () =>
          response.statusCode < 300
            ? resolve(text && JSON.parse(text))
            : reject(new Error(`${method} ${path}: ${text}`)),
        );
      });
      sent.on('error', reject).end();
    });
  return {
    send,
    state: () => send('GET', '/state'),
    signal: (name) => child.kill(name),
    stop: () => (agent.destroy(), child.kill('SIGKILL'), exited),
  };
}

/**
 * Each client owns a row. It writes that on one instance, and at once reads it on all others. After a
 * pause all read it twice more, so that the next write meets cached values.
 * @param mayFail - Calls may fail, as while there is no database. A row's value is then unsure until its next write.
 */
export async function countOldReads(
  instances,
  wanted,
  { clients = 8, mayFail = false, until, waysOf = () => ['alone', 'transaction'] } = {},
) {
  const counts = { reads: 0, old: 0 };
  async function client(id) {
    for (let n = 1; counts.reads < wanted || until?.() === false; n++) {
      const writer = instances[n % instances.length];
      const ways = waysOf(writer);
      try {
        await writer.send('PUT', `/counters/${id}/${n}/${ways[(n >> 1) % ways.length]}`);
        const others = instances.filter((other) => other !== writer);
        for (const [round, readers] of [others, instances, instances].entries()) {
          // Until the end of the commit has reached an instance, that stores nothing.
          if (round === 1) await sleep(5);
          const values = (
            await Promise.all(readers.map((it) => it.send('GET', `/counters/${id}`)))
          ).flat();
          counts.reads += values.length;
          counts.old += values.filter((value) => value !== n).length;
        }
      } catch (error) {
        if (!mayFail) throw error;
        await sleep(20);
      }
    }
  }
  await Promise.all(Array.from({ length: clients }, (_, id) => client(id)));
  return counts;
}

/** The hits of all instances, of the cached method and of the cached queries. */
export async function hitsOf(instances) {
  const reports = await Promise.all(instances.map(async (it) => (await it.state()).report));
  const sum = (kind) =>
    reports.flatMap((report) => report[kind]).reduce((all, { hits }) => all + hits, 0);
  return { methods: sum('methods'), queries: sum('queries') };
}
