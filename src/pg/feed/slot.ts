import { createHash, randomUUID } from 'node:crypto';
import type { FeedConnection } from './feed-connection.js';
import type { Probe } from './probe.js';
import { codeOf, explainSlot, type Server } from './set-up.js';

const DUPLICATE_OBJECT = '42710';
const LOCK_NOT_AVAILABLE = '55P03';

/** Another instance holds the feed. */
export class SlotTaken extends Error {}

/** A transaction has kept the slot from being made for as long as the attempt was to last. */
export class SlotHeldUp extends Error {}

export const WAITING_FOR_WRITERS =
  'The feed waits for a write transaction that was open before it connected.';

/** Instances that give the same parts get the same name, so the server lets one of them have it. */
export function slotName(parts: readonly string[] = [randomUUID()]): string {
  const digest = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
  return `nestjs_lru_cache_${digest.slice(0, 24)}`;
}

/** A temporary slot, which goes with its connection. */
export class ReplicationSlot {
  /** The server's process, while it is making the slot. */
  private maker: string | undefined;

  constructor(
    private readonly name: string,
    private readonly probe: Probe,
    private readonly server: Server,
  ) {}

  /**
   * Waits for the write transactions that are open.
   * @param patience - After so much silence, the server frees the slot of an instance that is frozen.
   * @param waitMs - The same while it waits for a transaction, when it listens to nobody.
   */
  async create(connection: FeedConnection, patience: number, waitMs: number): Promise<void> {
    try {
      await connection.open({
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
      throw isTaken && codeOf(error) !== undefined
        ? new SlotTaken()
        : explainSlot(error, this.server);
    } finally {
      this.maker = undefined;
    }
  }

  /** Nothing, unless the slot would outlive its connection. */
  cancel(): Promise<void> | undefined {
    return this.maker === undefined ? undefined : this.probe.cancelSlot(this.maker);
  }
}
