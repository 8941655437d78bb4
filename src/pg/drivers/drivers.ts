import { requirePostgresJs } from '../peers.cjs';
import type { DriverListener } from './connection.js';
import type { Pg } from './pg/internals.js';
import { addListener, removeListener } from './pg/tap.js';
import { asPostgresJs, type PostgresJs } from './postgres-js/internals.js';
import { addPostgresJsListener, removePostgresJsListener } from './postgres-js/tap.js';

/** The modules that one watcher taps. */
export interface Drivers {
  /** Also makes the watcher's own connections. */
  readonly pg: Pg;
  readonly morePg: readonly Pg[];
  readonly postgresJs: readonly PostgresJs[];
}

/** Also rescans for copies of `pg`, since some module loaders (Jest's) bypass the load hook. */
export function listen(listener: DriverListener, { pg, morePg, postgresJs }: Drivers): void {
  for (const copy of [pg, ...morePg]) addListener(listener, copy);
  if (postgresJs.length === 0) return;
  for (const copy of new Set([...postgresJs, asPostgresJs(requirePostgresJs())]))
    if (copy) addPostgresJsListener(listener, copy, pg.Client);
}

export function stopListening(listener: DriverListener): void {
  removeListener(listener);
  removePostgresJsListener(listener);
}
