import { createHash, randomUUID } from 'node:crypto';
import { codeOf } from '../drivers/own-client.js';
import type { FeedConnection } from './feed-connection.js';
import type { Probe } from './probe.js';
import { explainSlot, type Server } from './set-up.js';

const DUPLICATE_OBJECT = '42710';
const LOCK_NOT_AVAILABLE = '55P03';

/** Another instance holds the slot. */
export class SlotTaken extends Error {}

/** An open transaction blocked the slot's creation until the attempt timed out. */
export class SlotHeldUp extends Error {}

export const WAITING_FOR_WRITERS =
  'The feed waits for a write transaction that was open before it connected.';

/** The same parts give the same name, so the server lets only one instance have the slot. */
export function slotName(parts: readonly string[] = [randomUUID()]): string {
  const digest = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
  return `nestjs_lru_cache_${digest.slice(0, 24)}`;
}

/** A temporary slot, which the server drops when its connection closes. */
export class ReplicationSlot {
  /** The pid of the backend, while it is creating the slot. */
  private maker: string | undefined;

  constructor(
    private readonly name: string,
    private readonly probe: Probe,
    private readonly server: Server,
  ) {}

  /**
   * Creates the slot, which waits for all open write transactions to end.
   * @param patience - After this much silence, the server frees the slot of a frozen instance.
   * @param waitMs - The limit while the backend waits for a transaction and ignores its client.
   */
  async create(connection: FeedConnection, patience: number, waitMs: number): Promise<void> {
    try {
      await connection.open({
        // Values that differ must have texts that differ.
        extra_float_digits: 3,
        DateStyle: 'ISO',
        wal_sender_timeout: patience,
        idle_session_timeout: patience,
        lock_timeout: waitMs,
        statement_timeout: 0,
      });
      this.maker = await connection.value('SELECT pg_backend_pid()');
      const create = `CREATE_REPLICATION_SLOT ${this.name} TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT`;
      await connection.query(create, Infinity);
    } catch (error) {
      if (codeOf(error) === LOCK_NOT_AVAILABLE) throw new SlotHeldUp(WAITING_FOR_WRITERS);
      // Many instances that start together can also use up the senders, while one of them wins.
      const isTaken = codeOf(error) === DUPLICATE_OBJECT || (await this.probe.isSlotTaken());
      throw isTaken && 'code' in Object(error) ? new SlotTaken() : explainSlot(error, this.server);
    } finally {
      this.maker = undefined;
    }
  }

  /** Cancels a creation in progress, which would outlive the connection. Otherwise undefined. */
  cancel(): Promise<void> | undefined {
    return this.maker === undefined ? undefined : this.probe.cancelSlot(this.maker);
  }
}
