import type { DatabaseReading } from '../../core/outside/database/cache-database.js';
import type { Feed } from '../feed/feed.js';
import { ANY_WRITE } from '../names.js';
import type { Outcome, Parameters, Statement } from '../sql/statement.js';
import type { Places } from './places.js';

const SEE_VARY = 'Add `vary` to say whose data it is.';

/** One statement of a load, and the circumstances in which it ran. */
export interface Read {
  readonly statement: Statement;
  readonly parameters: Parameters;
  readonly outcome: Outcome | undefined;
  readonly isStandby: boolean;
  readonly role: string | undefined;
  /** What `DATABASE_IDENTITY` gives there. */
  readonly database: string;
}

/** Tells a load what one of its statements depends on, and what keeps it from being cached. */
export function reportRead(
  reading: DatabaseReading,
  read: Read,
  places: Places,
  feed: Feed | undefined,
): void {
  const { statement } = read;
  for (const { caveat, advice } of statement.caveats) reading.caveat(caveat, advice);
  const uses = statement.dependencies(read.parameters, read.outcome);
  if (uses.length === 0) return;
  for (const { names, description } of uses) reading.depend(names, description);
  if (read.isStandby) {
    return reading.caveat(
      'never',
      'it reads from a standby, which may lag behind the writes. Send its reads to the primary.',
    );
  }
  const ambiguous = places.findAmbiguous(statement.relations);
  if (ambiguous) {
    reading.caveat(
      'vary',
      `the process reaches its table ${ambiguous.name} under several roles, search paths or ` +
        `databases. ${SEE_VARY}`,
    );
  }
  if (read.role === undefined) {
    reading.caveat('vary', `it reads under a role that the SQL computes. ${SEE_VARY}`);
  }
  const isUnderstood = !uses.some(({ names }) => names.includes(ANY_WRITE));
  feed?.judge(reading, isUnderstood ? statement.relations : undefined, read.database);
}
