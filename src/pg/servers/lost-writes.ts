import { backgroundSleep, type DatabaseHost, track } from '../../adapter-api.js';
import { codeOf, type OwnClients, type OwnConnection } from '../drivers/own-client.js';
import { queryInTransaction } from '../catalog/read-catalog.js';
import type { Route } from './route.js';

const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 5000;
/** How long a connection pooler can take to forward a statement to the server. */
const POOLER_DELAY_MS = 1000;
const NO_SUCH_DATABASE = '3D000';

/** Every transaction holds a lock on its own id, which any role may see, unlike the time of its start. */
const activity = (
  pid: number,
  ageMs: number,
): string => `SELECT pg_catalog.pg_backend_pid()::text AS pid,
  (SELECT pg_catalog.count(*) FROM pg_catalog.pg_stat_activity WHERE pid = ${pid}
    AND coalesce(backend_start <= pg_catalog.now() - ${ageMs} * interval '1 ms', true))::text AS backends,
  pg_catalog.array_to_string(ARRAY(
    SELECT virtualtransaction FROM pg_catalog.pg_locks JOIN pg_catalog.pg_stat_activity USING (pid)
    WHERE locktype = 'virtualxid' AND granted AND pid <> pg_catalog.pg_backend_pid()
      AND usename = session_user AND datname = pg_catalog.current_database()), ',') AS transactions`;

interface LostWrite {
  readonly route: Route;
  readonly pid: number;
  readonly lostAt: number;
  readonly end: () => void;
  /** Behind a pooler: the transactions of which it may be one. */
  suspects?: readonly string[];
}

/** Keeps the write of a lost connection open until the server can no longer commit it. */
export class LostWrites {
  private readonly open = new Set<LostWrite>();
  private readonly checks = new Set<Promise<unknown>>();

  constructor(
    private readonly host: DatabaseHost,
    private readonly clients: OwnClients,
  ) {}

  /** @param end - Called once it has committed, or never will. */
  add(route: Route, pid: number, end: () => void): void {
    const write: LostWrite = { route, pid, end, lostAt: performance.now() };
    // Nothing can be asked through such a route, and nothing is cached from it.
    if (route.connect.hasOwnSocket) return end();
    this.open.add(write);
    void this.host.detached(async () => {
      for (let ms = FIRST_PAUSE_MS; this.open.has(write); ms *= 2) {
        const check = this.clients
          .use(route.connect, route.room, (own) => isOver(write, own))
          .catch((error: unknown) => codeOf(error) === NO_SUCH_DATABASE)
          .then((hasEnded) => hasEnded && this.open.delete(write) && end());
        void track(this.checks, check);
        await check;
        if (this.open.has(write)) await backgroundSleep(Math.min(ms, LONGEST_PAUSE_MS));
      }
    });
  }

  /** Waits for the checks that are in flight. */
  async sync(): Promise<void> {
    await Promise.all(this.checks);
  }

  close(): void {
    for (const { end } of this.open) end();
    this.open.clear();
  }
}

async function isOver(write: LostWrite, { query, pid }: OwnConnection): Promise<boolean> {
  const age = Math.floor(performance.now() - write.lostAt);
  // A proxy sends a transaction to the primary. A backend that started after the loss has only reused the pid.
  const [found] = await queryInTransaction(query, 'BEGIN', activity(write.pid, age));
  if (found?.pid === String(pid)) return found.backends === '0';
  // A pooler reports fake pids, so wait for all transactions from that time to end.
  if (age <= POOLER_DELAY_MS) return false;
  const running = String(found?.transactions).split(',').filter(Boolean);
  write.suspects = running.filter((id) => write.suspects?.includes(id) ?? true);
  return write.suspects.length === 0;
}
