import {
  relationsFingerprint,
  SHARED_FINGERPRINT,
  sumOf,
  userObjects,
  versionsIn,
} from '../catalog/fingerprint.js';

/** The log carries no DDL, so the feed polls this. */
export interface Fingerprint {
  readonly schema: string;
  /** Changes whenever some table is truncated, rewritten or altered. */
  readonly tables: string;
}

/** An expression that gives a `Fingerprint` as JSON. */
export function fingerprintSql(version: number): string {
  const catalogs = ['pg_publication', 'pg_publication_rel'];
  if (version >= 150_000) catalogs.push('pg_publication_namespace');
  const publications = sumOf(catalogs.map((catalog) => versionsIn(catalog)));
  return `json_build_object(
    'schema', (${SHARED_FINGERPRINT} + ${relationsFingerprint('true')} + ${publications})::text,
    'tables', (WITH ${userObjects()} SELECT ${sumOf([versionsIn('relations')])})::text)`;
}
