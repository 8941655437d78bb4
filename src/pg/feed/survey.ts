import { userObjects } from '../catalog/fingerprint.js';
import type { FeedConnection } from './feed-connection.js';
import { noPublication, type Server } from './set-up.js';

/** A relation and its own entry in the publication, without regard to its parents. */
export interface Surveyed {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  /** Its `relkind`. */
  readonly kind: 'r' | 'p' | 'f' | 'm' | 'v';
  readonly isUnlogged: boolean;
  /** Changes when it is truncated, rewritten or altered. */
  readonly version: string;
  readonly isPartition: boolean;
  readonly parents: readonly number[];
  /** Whether the publication names it, its schema or all tables. */
  readonly isListed: boolean;
  /** The columns that its row filter looks at, if it has one. */
  readonly filter: readonly string[] | null;
  /** Its column list, if it has one. */
  readonly columns: readonly string[] | null;
  readonly isIdentityFull: boolean;
  /** The columns of its replica identity, if it has one. */
  readonly identity: readonly string[] | null;
  /** The generated columns that PostgreSQL 18 and later refuse in a published replica identity. */
  readonly unpublished: readonly string[] | null;
}

/** The publication, and every relation that it could cover. */
export interface Survey {
  readonly publication: string;
  readonly publishes: Readonly<Record<'insert' | 'update' | 'delete' | 'truncate', boolean>>;
  readonly relations: readonly Surveyed[];
}

const columnsWhere = (condition: string): string => `(
  SELECT json_agg(attname) FROM pg_attribute
  WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND ${condition})`;

/** The view pg_publication_tables would be shorter, but it waits for the locks of a migration. */
function surveySql(version: number): string {
  const since = (major: number, sql: string, before: string): string =>
    version >= major * 10_000 ? sql : before;
  const bySchema = `EXISTS (
    SELECT FROM pg_publication_namespace WHERE pnpubid = p.oid AND pnnspid = c.relnamespace)`;
  const filter = `CASE WHEN r.prqual IS NOT NULL THEN coalesce(
    ${columnsWhere("strpos(r.prqual::text, ':varattno ' || attnum || ' ') > 0")}, '[]') END`;
  const unpublished = `(attgenerated = 'v' OR attgenerated = 's' AND p.pubgencols <> 's'
    AND NOT coalesce(attnum = ANY (r.prattrs), false))`;
  const identity = `(c.relreplident = 'f' OR attnum IN (
    SELECT unnest(indkey[0:indnkeyatts - 1]) FROM pg_index WHERE indrelid = c.oid AND indimmediate
      AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END))`;
  return `WITH ${userObjects()} SELECT json_build_object(
    'publication', p.pubname,
    'publishes', json_build_object(
      'insert', p.pubinsert, 'update', p.pubupdate, 'delete', p.pubdelete, 'truncate', p.pubtruncate),
    'relations', (SELECT coalesce(json_agg(json_build_object(
      'oid', c.oid::int8, 'schema', s.nspname, 'name', c.relname, 'kind', c.relkind,
      'isUnlogged', c.relpersistence = 'u',
      'version', c.xmin::text,
      'isPartition', c.relispartition,
      'parents', ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid),
      'isListed', CASE WHEN p.puballtables THEN r.oid IS NULL
        ELSE r.oid IS NOT NULL OR ${since(15, bySchema, 'false')} END,
      'filter', ${since(15, filter, 'NULL')},
      'columns', ${since(15, columnsWhere('attnum = ANY (r.prattrs)'), 'NULL')},
      'isIdentityFull', c.relreplident = 'f',
      'identity', ${columnsWhere(identity)},
      'unpublished', ${since(18, columnsWhere(unpublished), 'NULL')}
    ) ORDER BY s.nspname, c.relname), '[]')
      FROM relations c JOIN spaces s ON s.oid = c.relnamespace
      LEFT JOIN pg_publication_rel r ON r.prpubid = p.oid AND r.prrelid = c.oid)) AS survey
    FROM pg_publication p WHERE p.pubname = $1`;
}

export async function readSurvey(
  connection: FeedConnection,
  server: Server,
  publication: string,
  ms: number,
): Promise<Survey> {
  const [row] = await connection.query(
    { text: surveySql(server.version), values: [publication] },
    ms,
  );
  if (row === undefined) throw noPublication(publication);
  return JSON.parse(String(row.survey)) as Survey;
}
