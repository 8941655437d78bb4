import type { DriverListener } from './connection.js';
import type { Pg } from './pg/internals.js';
import { addListener, removeListener } from './pg/tap.js';
import { findPostgresJs } from './postgres-js/copies.js';
import type { PostgresJs } from './postgres-js/internals.js';
import { addPostgresJsListener, removePostgresJsListener } from './postgres-js/tap.js';

/** The modules that one watcher taps. */
export interface Drivers {
  /** Also makes the watcher's own connections. */
  readonly pg: Pg;
  readonly morePg: readonly Pg[];
  readonly postgresJs: readonly PostgresJs[];
}

/** Also looks for copies again, since some module loaders (Jest's) bypass the load hook. */
export function listen(listener: DriverListener, { pg, morePg, postgresJs }: Drivers): void {
  for (const copy of [pg, ...morePg]) addListener(listener, copy);
  for (const copy of new Set([...postgresJs, ...findPostgresJs()]))
    addPostgresJsListener(listener, copy, pg.Client);
}

export function stopListening(listener: DriverListener): void {
  removeListener(listener);
  removePostgresJsListener(listener);
}
