/*
 * One seed for cached queries. Two busy connections each send a round's reads at once, with changes of their
 * search path, role and settings in between, and one of them a write. Each whole result must be the server's.
 */
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import {
  attempt,
  connectUnwatched,
  createSchema,
  format,
  nextWrite,
  noCounts,
  RAW,
  readsOf,
  ROUNDS,
  SETTINGS,
  sync,
  WrongAnswer,
} from './common.js';
import { Random } from './random.js';

const DEFAULT = { search_path: 'public,shared', role: 'none', 'app.hidden': '' };
const OTHERS = {
  search_path: ['other,shared', 'other,public,shared'],
  role: ['member', 'outsider'],
  'app.hidden': ['1', '2'],
};

/** An outsider may not use the schema `other`, so its search path skips that. */
const ROLES = `
  DO $$ BEGIN CREATE ROLE member; CREATE ROLE outsider; EXCEPTION WHEN duplicate_object THEN END $$;
  GRANT USAGE ON SCHEMA public, shared TO member, outsider; GRANT USAGE ON SCHEMA other TO member;
  GRANT ALL ON ALL TABLES IN SCHEMA public, other TO member, outsider;
  GRANT ALL ON ALL SEQUENCES IN SCHEMA public, other TO member, outsider;
  ${['public.t1', 'other.t1', 'other.t2']
    .map(
      (table) => `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE POLICY shown ON ${table}
        USING (a::text IS DISTINCT FROM coalesce(current_setting('app.hidden', true), '')
          AND b <> length(current_user) - 3)`,
    )
    .join(';')}`;

const setText = (name, value) => `SET ${name} = ${name === 'search_path' ? value : `'${value}'`}`;

/** A few sessions, so that each comes back often. */
function generateSessions(random) {
  const pick = (name) => [name, random.chance(0.6) ? random.pick(OTHERS[name]) : DEFAULT[name]];
  return [DEFAULT, ...random.times(2, 2, () => Object.fromEntries(Object.keys(DEFAULT).map(pick)))];
}

/** The statements that take a connection from one session to another, and some that change nothing in the end. */
function generateChange(random, from, to) {
  const discards = random.chance(0.3);
  const changed = Object.keys(to).filter((name) => to[name] !== (discards ? DEFAULT : from)[name]);
  const statements = changed.flatMap((name) => {
    const [value, set] = [to[name], setText(name, to[name])];
    return random.pick([
      [value === DEFAULT[name] ? `RESET ${name}` : set],
      [{ text: 'SELECT set_config($1, $2, false)', values: [name, value] }],
      ['BEGIN', set, 'SAVEPOINT s', setText(name, OTHERS[name][0]), 'ROLLBACK TO s', 'COMMIT'],
      [set, `BEGIN; ${setText(name, OTHERS[name][1])}; ROLLBACK`],
      [set, `SELECT set_config('${name}', '${OTHERS[name][0]}', true)`],
      [set, `${setText(name, OTHERS[name][1])}; SELECT 1 / 0`],
    ]);
  });
  return discards ? ['DISCARD ALL', ...statements] : statements;
}

/** All of a result that a caller can see, or undefined for an error of the server's. */
async function outcomeOf(client, read) {
  try {
    const result = await client.query({ text: read.text, values: read.values, ...RAW });
    return `${result.command} ${result.rowCount} ${JSON.stringify(result.fields)}\n${format(result, read)}`;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
    read.fails = true;
    return undefined;
  }
}

/** Rejects with a `WrongAnswer`. It empties the database at `url`. */
export async function runQuerySeed(url, seed, { counts = noCounts(), rounds = ROUNDS } = {}) {
  const config = { connectionString: url, options: SETTINGS };
  const judge = await connectUnwatched({ ...config, pipeline: true });
  const errors = [];
  const registry = new CacheRegistry({
    database: watchPostgres(),
    bus: false,
    onError: (error) => errors.push(error),
    onWarning: () => {},
  });
  const apps = [false, seed % 4 === 0].map((pipeline) => ({
    client: new pg.Client({ ...config, pipeline }),
    session: DEFAULT,
  }));
  try {
    const schema = await createSchema(seed, judge, 'other');
    await judge.query(ROLES);
    for (const { client } of apps) await client.connect();
    const random = new Random(seed, -1);
    const sessions = generateSessions(random);
    const known = new Map();
    /** The judge's outcomes since the last write, by session and read. */
    const fresh = new Map();
    let write;

    /** Queues the reads on a connection, in two halves that may each have another session. */
    function send(app, reads) {
      return [reads.slice(0, reads.length >> 1), reads.slice(reads.length >> 1)].map((half) => {
        const session = random.chance(0.4) ? random.pick(sessions) : app.session;
        for (const statement of generateChange(random, app.session, session))
          app.client
            .query(statement)
            .catch((error) => error.code === '22012' || errors.push(error));
        app.session = session;
        return {
          session,
          reads: half,
          outcomes: half.map((read) => registry.cachedQueries(() => outcomeOf(app.client, read))),
        };
      });
    }

    function expected(session, reads) {
      if (!fresh.has(session)) fresh.set(session, new Map());
      const outcomes = fresh.get(session);
      void judge.query(
        Object.entries(session)
          .map(([name, value]) => setText(name, value))
          .join(';'),
      );
      for (const read of reads) if (!outcomes.has(read)) outcomes.set(read, outcomeOf(judge, read));
      return Promise.all(reads.map((read) => outcomes.get(read)));
    }

    async function check(batches) {
      await Promise.all(batches.flatMap(({ outcomes }) => outcomes));
      for (const { session, reads, outcomes } of batches) {
        const got = await Promise.all(outcomes);
        (await expected(session, reads)).forEach((right, i) => {
          if (right === undefined || got[i] === undefined) return;
          counts.calls++;
          if (got[i] === right) return;
          const what = `As ${JSON.stringify(session)}\nCached:\n${got[i]}\nFresh:\n${right}`;
          throw new WrongAnswer(seed, schema, reads[i], what, write);
        });
      }
    }

    for (let round = 0; round < rounds; round++) {
      const reads = readsOf(seed, schema, round, known);
      if (round % 10 === 0) await sync(registry);
      await check(apps.flatMap((app) => send(app, reads)));
      // The reads behind the write are queued before it has run.
      const app = random.pick(apps);
      write = nextWrite(seed, random, schema, [...known.values()].slice(-40));
      const written = attempt(app.client, write);
      if (write.text.startsWith('BEGIN')) await written;
      fresh.clear();
      await check(send(app, reads));
      if (await written) counts.writes++;
      if (errors.length > 0) throw errors[0];
    }
    counts.hits += registry.calls.queries('').answers.usages.total().hits;
    return counts;
  } finally {
    await registry.close();
    await Promise.all([judge, ...apps.map(({ client }) => client)].map((client) => client.end()));
  }
}
