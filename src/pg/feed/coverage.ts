import { isRecord, obstacle, type WatchedLoad } from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';

export interface TableName {
  readonly schema: string;
  readonly name: string;
}

/** Which relations the feed reports changes of. Plain data, so that the leader can send it. */
export interface Coverage {
  /** The value of `DATABASE_IDENTITY`. */
  readonly database: string;
  /** For each relation, by `keyOf`: why the feed would miss its changes, or null if covered. */
  readonly blindSpots: Readonly<Record<string, string | null>>;
}

const SYSTEM_SCHEMAS = ['pg_catalog', 'information_schema'];

export function keyOf({ schema, name }: TableName): string {
  return `${schema.length}:${schema}.${name}`;
}

export function isCoverage(value: unknown): value is Coverage {
  return isRecord(value) && typeof value.database === 'string' && isRecord(value.blindSpots);
}

/** @param tables - Undefined if the statement may have read any table. */
export function judgeCoverage(
  coverage: Coverage,
  load: Pick<WatchedLoad, 'add'>,
  tables: Iterable<TableName> | undefined,
  database: string,
): void {
  const refuse = (blindSpot: string): void => load.add(obstacle(PG_REASONS.notCovered(blindSpot)));
  const elsewhere = "the statement went to another database or server than the feed's `url`";
  if (tables === undefined) {
    if (database !== coverage.database) return refuse(elsewhere);
    const blindSpot = Object.values(coverage.blindSpots).find(Boolean);
    if (blindSpot) refuse(`it may read any table, and ${blindSpot}`);
    return;
  }
  for (const table of tables) {
    if (database !== coverage.database) return refuse(elsewhere);
    const blindSpot = coverage.blindSpots[keyOf(table)];
    if (blindSpot) refuse(blindSpot);
    else if (SYSTEM_SCHEMAS.includes(table.schema)) refuse("it reads the server's own catalog");
    // The table is newer than the feed's last read of the schema, so there is no advice to give.
    else if (blindSpot === undefined) load.add(obstacle(PG_REASONS.notFollowed));
  }
}
