import { afterAll, beforeAll, beforeEach } from '@jest/globals';
import pg from 'pg';
import { findPostgres } from '../../../scripts/servers/find-postgres.js';
import { startPostgres } from '../../../scripts/servers/postgres.js';
import { createOwnClient } from '../../../src/pg/drivers/own-client.js';
import { afterTest, until } from '../../support/harness.js';

/** `oldest.slow.ts` changes this, and runs the same tests again. */
export const target = { version: findPostgres()?.version };

export const USERS = `
  CREATE TABLE users (id int PRIMARY KEY, name text, team int);
  INSERT INTO users VALUES (1, 'ash', 1), (2, 'birch', 1), (3, 'cedar', 2);`;
export const PUBLISH_ALL = 'CREATE PUBLICATION cache FOR ALL TABLES;';

/** A connection that no watcher sees, as `psql` would have. */
export async function connectOutside(url) {
  const client = createOwnClient(pg, { connectionString: url });
  client.on('error', () => {});
  await client.connect();
  afterTest(() => client.end());
  return client;
}

/** One server for the enclosing `describe`, and a new database for each test. */
export function usePostgres(settings = {}) {
  let count = 0;
  let outside;
  const db = {
    server: undefined,
    name: '',
    url: '',
    /** Runs each text as a transaction of its own, and gives the rows of the last. */
    async run(...texts) {
      let result;
      for (const text of texts) result = await outside.query(text);
      return [result].flat().at(-1).rows;
    },
    value: async (text) => Object.values((await db.run(text))[0])[0],
    slots: () => db.run('SELECT * FROM pg_replication_slots'),
    async reconnect() {
      outside = await connectOutside(db.url);
      await db.run('SET synchronous_commit = local');
    },
    async restart(more?) {
      await db.server.restart(more);
      await db.reconnect();
    },
    /** Changes a setting of the server until the test is over. */
    async set(name, value) {
      const reload = 'SELECT pg_reload_conf()';
      afterTest(() => db.run(`ALTER SYSTEM RESET ${name}`, reload));
      await db.run(`ALTER SYSTEM SET ${name} = '${value}'`, reload);
      await until(async () => (await db.value(`SHOW ${name}`)) === value);
    },
  };
  beforeAll(async () => {
    db.server = await startPostgres({
      version: target.version,
      settings: { wal_level: 'logical', autovacuum: 'off', ...settings },
    });
  });
  beforeEach(async () => {
    db.name = `test${++count}`;
    db.url = db.server.urlOf(db.name);
    // Later versions would write the whole copy to the log, which takes four times as long.
    const strategy = target.version > 14 ? 'STRATEGY FILE_COPY' : '';
    await (await connectOutside(db.server.url)).query(`CREATE DATABASE ${db.name} ${strategy}`);
    await db.reconnect();
    await until(async () => (await db.slots()).length === 0);
  });
  afterAll(() => db.server.stop());
  return db;
}

/** Commits `text` while a synchronous standby is away. The log has it, but nobody sees it until `reveal`. */
export async function commitUnseen(db, text) {
  await db.set('synchronous_standby_names', 'away');
  const writer = await connectOutside(db.url);
  const isWaiting = `SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'SyncRep'`;
  // Commits wait only once the checkpointer has read the setting too.
  for (let isHeld = false; !isHeld;) {
    let isDone = false;
    const trial = writer.query(`SELECT pg_logical_emit_message(true, 'trial', '')`);
    void trial.then(() => (isDone = true));
    await until(async () => isDone || (isHeld = await db.value(isWaiting)));
    if (isHeld) await db.run(`SELECT pg_cancel_backend(${writer.processID})`);
    await trial;
  }
  const committed = writer.query(text);
  committed.catch(() => {});
  await until(() => db.value(isWaiting));
  return async function reveal() {
    await db.run(`SELECT pg_cancel_backend(${writer.processID})`);
    await committed;
  };
}
