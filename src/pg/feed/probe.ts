import { APPLICATION_NAME } from '../drivers/own-client.js';
import type { FeedConnection } from './feed-connection.js';
import { type Fingerprint, fingerprintSql } from './fingerprint.js';
import { explainFlush, type Server } from './set-up.js';

/** The state of the database at one moment. */
export interface ServerStatus extends Fingerprint {
  /** Every commit so far is in the log before this LSN, flushed or not. */
  readonly position: bigint;
  readonly snapshot: string;
  /** Whether `synchronous_standby_names` matches the feed's connection. */
  readonly isTakenForStandby: boolean;
}

interface StatusRow {
  readonly position: string;
  readonly snapshot: string;
  readonly standbys: string;
  readonly application: string;
  readonly holdsTooMuch: boolean;
  readonly reloadedAt: string;
  readonly configuration: string | null;
  readonly fingerprint: Fingerprint | null;
}

/** Checkpoints keep up to `max_wal_size` of log in any case. */
const HOLDS_TOO_MUCH = `EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1 AND
  pg_current_wal_lsn() - restart_lsn > 2 * pg_size_bytes(current_setting('max_wal_size')))`;

/** A reload of the server's configuration changes the settings of open sessions, with no transaction. */
const CONFIGURATION = `(SELECT sum(hashtextextended(name || reset_val, 0))::text FROM pg_settings
  WHERE context = 'user')`;

/** The queries that the feed runs on its ordinary (non-replication) connection. */
export class Probe {
  private readonly statusSql: string;
  private last = { snapshot: '', reloadedAt: '', configuration: '', schema: '', tables: '' };

  constructor(
    private readonly connection: FeedConnection,
    private readonly server: Server,
    private readonly slot: string,
  ) {
    // If the snapshot is the same, no transaction has ended, and the catalog need not be looked at.
    this.statusSql = `SELECT json_build_object(
      'position', (pg_current_wal_insert_lsn() - '0/0')::text,
      'snapshot', pg_current_snapshot()::text,
      'standbys', current_setting('synchronous_standby_names'),
      'application', current_setting('application_name'),
      'reloadedAt', pg_conf_load_time()::text,
      'configuration', CASE WHEN pg_conf_load_time()::text <> $3 THEN ${CONFIGURATION} END,
      'holdsTooMuch', ${HOLDS_TOO_MUCH},
      'fingerprint', CASE WHEN pg_current_snapshot()::text <> $2
        THEN ${fingerprintSql(server.version)} END)`;
  }

  async pulse(): Promise<ServerStatus> {
    const values = [this.slot, this.last.snapshot, this.last.reloadedAt];
    const text = await this.connection.value({ name: 'pulse', text: this.statusSql, values });
    const row = JSON.parse(text) as StatusRow;
    if (row.holdsTooMuch) throw tooMuchLog();
    const { snapshot, reloadedAt } = row;
    const { schema, tables } = row.fingerprint ?? this.last;
    const configuration = row.configuration ?? this.last.configuration;
    this.last = { snapshot, reloadedAt, configuration, schema, tables };
    const standbys = row.standbys.toLowerCase().split(/\s*[(),"]\s*|^\s+|\s+$/);
    const isTakenForStandby = ['*', row.application.toLowerCase()].some((name) =>
      standbys.includes(name),
    );
    const position = BigInt(row.position);
    return { position, snapshot, isTakenForStandby, schema: `${schema} ${configuration}`, tables };
  }

  snapshot(): Promise<string> {
    return this.connection.value({ name: 'snapshot', text: 'SELECT pg_current_snapshot()::text' });
  }

  /** Throws if the slot retains more than twice `max_wal_size` of log. */
  async checkLog(): Promise<void> {
    const query = { text: `SELECT ${HOLDS_TOO_MUCH}::text`, values: [this.slot] };
    if ((await this.connection.value(query)) === 'true') throw tooMuchLog();
  }

  async isSlotTaken(): Promise<boolean> {
    const text = 'SELECT FROM pg_replication_slots WHERE slot_name = $1';
    return (await this.connection.query({ text, values: [this.slot] })).length > 0;
  }

  /**
   * The server streams only flushed log, and a commit with `synchronous_commit = off` is not
   * flushed. This forces a flush by committing an empty message, and returns its transaction id.
   */
  async flush(): Promise<bigint> {
    const text = `SELECT pg_current_xact_id()::text
      FROM pg_logical_emit_message(true, '${APPLICATION_NAME}', ''::text)`;
    try {
      return BigInt(await this.connection.value(text));
    } catch (error) {
      throw explainFlush(error, this.server);
    }
  }

  /** Cancels slot creation: a backend that waits for transactions does not notice a disconnect. */
  async cancelSlot(pid: string): Promise<void> {
    const text = `SELECT pg_cancel_backend(active_pid) FROM pg_replication_slots
      WHERE slot_name = $1 AND active_pid = $2`;
    await this.connection.query({ text, values: [this.slot, pid] });
  }
}

function tooMuchLog(): Error {
  return new Error(
    'The slot held back more than twice max_wal_size of log, behind a long transaction or a backlog, and was given up.',
  );
}
