/*
 * Who has sent a notification. Its process id is the server's word, and `pg_stat_activity` tells the rest. That shows
 * a session's last statement only to its own role and to monitoring roles, so each statement of ours starts with our key.
 */
import { LruMap } from '../../adapter-api.js';
import type { Query } from '../catalog/read-catalog.js';
import { KEY_BYTES } from './envelope.js';

const KEPT_SENDERS = 10_000;
/** A process id may come to mean another session. */
const KEPT_MS = 60_000;
const KEY_START = '/* nestjs-lru-cache key ';

/** A role that can read none of the app's tables, and cannot become one that can, has nothing to cache. */
const IS_ENTITLED = `(EXISTS (SELECT FROM pg_catalog.pg_roles WHERE oid = usesysid AND (rolsuper OR rolreplication))
  OR EXISTS (SELECT FROM pg_catalog.pg_auth_members WHERE member = usesysid)
  OR EXISTS (SELECT FROM pg_catalog.pg_class c WHERE c.oid >= 16384 AND relpersistence <> 't' AND relkind IN ('r', 'p', 'v', 'm', 'f')
    AND pg_catalog.has_any_column_privilege(usesysid, c.oid, 'SELECT')
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')))`;

export interface Sender {
  /** `'gone'` if its session has ended, so that nothing can be learnt of it. */
  readonly kind: 'own role' | 'other role' | 'stranger' | 'gone';
  readonly key: Buffer | undefined;
  readonly askedAt: number;
}

export function keyComment(key: Buffer): string {
  return `${KEY_START}${key.toString('hex')} */`;
}

export class Senders {
  private readonly known = new LruMap<number, Sender>(KEPT_SENDERS);

  find(pid: number): Sender | undefined {
    const sender = this.known.get(pid);
    return sender && performance.now() - sender.askedAt < KEPT_MS ? sender : undefined;
  }

  async ask(pids: readonly number[], query: Query): Promise<void> {
    const { rows } = await query(`SELECT pid, pg_catalog.left(query, 100) AS query,
      CASE WHEN usename = session_user THEN 'own role' WHEN ${IS_ENTITLED} THEN 'other role' ELSE 'stranger' END AS kind
      FROM pg_catalog.pg_stat_activity WHERE pid IN (${pids.join()})`);
    const found = new Map(rows.map((row) => [Number(row.pid), row]));
    for (const pid of pids) {
      const row = found.get(pid);
      const kind = (row?.kind ?? 'gone') as Sender['kind'];
      this.known.set(pid, { kind, key: keyIn(String(row?.query)), askedAt: performance.now() });
    }
  }
}

function keyIn(statement: string): Buffer | undefined {
  const key = Buffer.from(statement.slice(KEY_START.length), 'hex');
  return statement.startsWith(KEY_START) && key.length === KEY_BYTES ? key : undefined;
}
