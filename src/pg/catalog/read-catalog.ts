import { setImmediate } from 'node:timers/promises';
import * as sql from './catalog-query.js';
import type { SharedRows } from './catalog-rows.js';
import type { RelationName, ServerFacts } from './catalog.js';
import { GrowingCatalog } from './growing-catalog.js';

/** Sends one text, and gives an array of results if that has several statements. Every column that is asked for has the type `text`. */
export type Query = (text: string) => Promise<{ rows: Record<string, unknown>[] }>;

/** A database with more relations is read only for those that statements name. */
const MAX_READ_AT_ONCE = 1500;
/** To print a view locks it and its tables until the transaction ends, and the server has few locks for all. */
const RELATIONS_PER_TRANSACTION = 100;
const ROWS_PER_TICK = 2000;

/*
 * This search path makes definitions print with qualified names. Printing one takes a lock, so
 * `lock_timeout` ends the read well before the server checks for a deadlock, which could abort the
 * app's transaction instead. No setting outlasts the transaction, as a pooler would pass it on.
 */
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED, READ ONLY;
  SET LOCAL search_path = pg_catalog; SET LOCAL lock_timeout = 250; SET LOCAL statement_timeout = 60000;
  SET LOCAL standard_conforming_strings = on; SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0`;

/**
 * Reads the schema on an idle connection. Like the other functions here, it rejects while another
 * transaction holds an exclusive lock on a table, and the caller should then close the connection.
 */
export async function readCatalog(query: Query): Promise<GrowingCatalog> {
  const server = JSON.parse(String((await query(sql.SERVER_QUERY)).rows[0]?.json)) as ServerFacts;
  const shared = await readParts<SharedRows>(query, sql.SHARED_PART_NAMES, [sql.SHARED_QUERY]);
  const catalog = new GrowingCatalog(server, shared);
  const own = await readOids(query, `${sql.USER_RELATIONS_QUERY} LIMIT ${MAX_READ_AT_ONCE + 1}`);
  catalog.isComplete = own.length <= MAX_READ_AT_ONCE;
  const texts = [sql.SYSTEM_RELATIONS_QUERY, ...(catalog.isComplete ? relationQueries(own) : [])];
  catalog.add(await readParts(query, sql.RELATION_PART_NAMES, texts), []);
  return catalog;
}

/** Reads the relations with these names. Two calls for one catalog must not overlap. */
export async function extendCatalog(
  catalog: GrowingCatalog,
  wanted: readonly RelationName[],
  query: Query,
): Promise<void> {
  const names = wanted.filter((name) => !catalog.knows(name));
  if (names.length === 0) return;
  const oids = await readOids(query, sql.FAMILIES_QUERY, [JSON.stringify(names)]);
  const unread = oids.filter((oid) => !catalog.relationsByOid.has(oid));
  catalog.add(await readParts(query, sql.RELATION_PART_NAMES, relationQueries(unread)), names);
}

/** Whether all that the catalog has been read for is still as it was. This locks none of the user's relations. */
export async function isCurrent(catalog: GrowingCatalog, query: Query): Promise<boolean> {
  const oids = (): string => `{${[...catalog.relationsByOid.keys()].join()}}`;
  const [row] = catalog.isComplete
    ? await inTransaction(query, sql.WHOLE_FINGERPRINT_QUERY)
    : await inTransaction(query, sql.PARTIAL_FINGERPRINT_QUERY, [
        JSON.stringify(catalog.asked),
        oids(),
      ]);
  return BigInt(String(row?.sum)) === catalog.fingerprint;
}

function relationQueries(oids: readonly number[]): string[] {
  const texts: string[] = [];
  for (let at = 0; at < oids.length; at += RELATIONS_PER_TRANSACTION)
    texts.push(sql.relationsQuery(oids.slice(at, at + RELATIONS_PER_TRANSACTION)));
  return texts;
}

async function readOids(query: Query, text: string, values?: string[]): Promise<number[]> {
  return (await inTransaction(query, text, values)).map(({ oid }) => Number(oid));
}

async function readParts<T>(
  query: Query,
  names: readonly string[],
  texts: readonly string[],
): Promise<T> {
  const parts = Object.fromEntries(names.map((name): [string, unknown[]] => [name, []]));
  for (const text of texts) {
    for (const [i, { part, json }] of (await inTransaction(query, text)).entries()) {
      parts[String(part)]?.push(JSON.parse(String(json)));
      if ((i + 1) % ROWS_PER_TICK === 0) await setImmediate();
    }
  }
  return parts as T;
}

function inTransaction(
  query: Query,
  text: string,
  values: readonly string[] = [],
): Promise<Record<string, unknown>[]> {
  // A text of several statements takes no parameters. In hexadecimal, a value stays text under any setting.
  const whole = text.replace(
    /\$(\d)/g,
    (_, n: string) =>
      `convert_from(decode('${Buffer.from(values[Number(n) - 1] ?? '').toString('hex')}', 'hex'), 'UTF8')`,
  );
  return queryInTransaction(query, BEGIN, whole);
}

/** As one message, since a pooler in statement mode refuses a transaction that spans several. */
export async function queryInTransaction(
  query: Query,
  begin: string,
  text: string,
): Promise<Record<string, unknown>[]> {
  const result = [await query(`${begin}; ${text}; COMMIT`)].flat().at(-2);
  if (result === undefined) throw new Error('The driver gave one result for several statements.');
  return result.rows;
}
