import type { DatabaseHost } from '../../core/ports/cache-database.js';
import { backgroundSleep, track } from '../../core/support/async.js';
import { codeOf, type ConnectOptions, type OwnClients } from '../drivers/pg/own-client.js';
import type { DatabaseTransaction } from './transaction.js';

const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 5000;
/** How long a connection pooler can take to forward a statement to the server. */
const POOLER_DELAY_MS = 1000;
const NO_SUCH_DATABASE = '3D000';

/** Keeps the write of a lost connection open until the server can no longer commit it. */
export class LostWrites {
  readonly #open = new Set<DatabaseTransaction>();
  readonly #checks = new Set<Promise<unknown>>();

  constructor(
    private readonly host: DatabaseHost,
    private readonly clients: OwnClients,
  ) {}

  add(transaction: DatabaseTransaction, connect: ConnectOptions, pid: number): void {
    this.#open.add(transaction);
    void this.host.detached(async () => {
      const lostAt = performance.now();
      for (let ms = FIRST_PAUSE_MS; this.#open.has(transaction); ms *= 2) {
        const check = this.#isOver(connect, pid, lostAt).then((isOver) => {
          if (isOver && this.#open.delete(transaction)) transaction.end(true);
        });
        track(this.#checks, check);
        await check;
        if (this.#open.has(transaction)) await backgroundSleep(Math.min(ms, LONGEST_PAUSE_MS));
      }
    });
  }

  /** Waits for the `pg_stat_activity` checks that are in flight. */
  async sync(): Promise<void> {
    await Promise.all(this.#checks);
  }

  close(): void {
    for (const transaction of this.#open) transaction.end(true);
    this.#open.clear();
  }

  async #isOver(connect: ConnectOptions, pid: number, lostAt: number): Promise<boolean> {
    try {
      return await this.clients.use(connect, async (query, ownPid) => {
        const age = Math.floor(performance.now() - lostAt);
        const lost = `pg_catalog.now() - ${age} * interval '1 ms'`;
        // A backend that started after the loss has only reused the pid.
        const { rows } = await query(`SELECT pg_catalog.pg_backend_pid()::text AS pid,
          count(*) FILTER (WHERE pid = ${Number(pid)}
            AND coalesce(backend_start <= ${lost}, true))::text AS backends,
          count(*) FILTER (WHERE usename = session_user AND pid <> pg_catalog.pg_backend_pid()
            AND xact_start <= ${lost} + ${POOLER_DELAY_MS} * interval '1 ms')::text AS transactions
          FROM pg_catalog.pg_stat_activity`);
        const [found] = rows;
        if (found?.pid === String(ownPid)) return found.backends === '0';
        // A pooler reports fake pids, so wait for all transactions from that time to end.
        return age > POOLER_DELAY_MS && found?.transactions === '0';
      });
    } catch (error) {
      return codeOf(error) === NO_SUCH_DATABASE;
    }
  }
}
