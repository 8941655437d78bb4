import type {
  DatabaseHost,
  DatabaseReading,
  PartHealth,
} from '../../core/outside/database/cache-database.js';
import type { FeedDriver } from './feed-driver.js';
import type { FeedSettings } from './feed-options.js';

/** Follows the database's log for one registry. */
export class Feed {
  constructor(
    readonly settings: FeedSettings,
    readonly host: DatabaseHost,
    readonly driver: FeedDriver,
  ) {}

  /** Connects, also after a `close`. Resolves at the first confirmation or failure. */
  async start(): Promise<void> {}

  /** Resolves once all that was committed before has counted. It may call `schemaChanged`. */
  async sync(): Promise<void> {}

  close(): void {}

  health(): PartHealth {
    return { status: 'down', reason: 'The feed has not connected yet.' };
  }

  /**
   * Gives a load the caveat that one of its statements earns, if the feed does not cover it.
   * @param tables - The root tables that it read, or nothing if that is not known.
   * @param database - What `DATABASE_IDENTITY` gives where the statement went.
   */
  judge(
    reading: DatabaseReading,
    _tables: Iterable<{ readonly schema: string; readonly name: string }> | undefined,
    _database: string,
  ): void {
    reading.caveat('never');
  }
}
