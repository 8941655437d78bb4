import { hash } from 'node:crypto';
import { addressOf, type WatchedConnection } from '../drivers/connection.js';
import type { WireQuery } from '../drivers/exchange.js';
import type { Defaults } from '../servers/server-report.js';
import type { SessionSettings } from '../session/settings.js';

/** A longer key is replaced by its digest, which saves memory. V8 hashes a very long string by its length alone. */
const LONGEST_KEY = 256;

/** All that can make two sessions get different answers to one statement. */
export interface SessionFacts {
  readonly connection: WatchedConnection;
  /** `Database.key` */
  readonly database: string;
  readonly defaults: Defaults;
  readonly settings: SessionSettings;
}

/** Equal for sessions that the server answers alike. Undefined if a setting is not known. */
export function sessionKey({
  connection,
  database,
  defaults,
  settings,
}: SessionFacts): string | undefined {
  const { connect, reported, traits } = connection;
  // The server's word on a setting is better than what a statement shows of it.
  const set = Object.entries({ ...settings.values, ...reported }).filter(
    ([, value]) => value !== null,
  );
  if (set.some(([, value]) => value === undefined)) return undefined;
  const facts = [
    [addressOf(connect.config), database, traits],
    defaults,
    set.sort(),
    [...settings.custom].sort(),
    [...settings.temporary.keys()].sort(),
  ];
  return digest(JSON.stringify(facts));
}

/**
 * Each part before the text says where it ends, so no parameter can pass for another or for the text.
 * @param text - The digest of the query's text.
 */
export function answerKey(
  session: string,
  { parameters, formats }: WireQuery,
  text: string,
): string {
  let key = `${session}${formats};`;
  for (const value of parameters) {
    if (typeof value === 'string') key += `${value.length}:${value}`;
    else key += value === null ? 'n' : `b${value.toString('base64')},`;
  }
  key += `;${text}`;
  return key.length > LONGEST_KEY ? digest(key) : key;
}

function digest(text: string): string {
  return hash('sha256', text, 'base64');
}
