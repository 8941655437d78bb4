import {
  DATABASE,
  type DatabaseHost,
  type Dependencies,
  obstacle,
  type WatchedLoad,
} from '../../core/ports/cache-database.js';
import type { Relation } from '../catalog/catalog.js';
import { REMEDIES } from '../sql/model/findings.js';

/** The tenant of a table that has been used under several. */
const SEVERAL = Symbol('several');

/**
 * Records the tenant (database, role and search path) under which each table is used. With several,
 * the same method and arguments can return different rows. Tables are keyed by their unqualified
 * names, since those are what a search path makes ambiguous.
 */
export class TenantGuard {
  readonly #tenants = new Map<string, string | typeof SEVERAL>();

  constructor(private readonly host: DatabaseHost) {}

  note(relations: readonly Relation[], tenant: string): void {
    for (const { kind, name } of relations) {
      const seen = this.#tenants.get(name);
      if (kind === 'system' || seen === tenant || seen === SEVERAL) continue;
      this.#tenants.set(name, seen === undefined ? tenant : SEVERAL);
      if (seen !== undefined) this.host.write([soleTenantName(name)], { quiet: true });
    }
  }

  /** Makes a load depend on there being one tenant, or need a `vary` if there are several. */
  judge(load: WatchedLoad, relations: readonly Relation[]): void {
    for (const { name } of relations) {
      if (this.#tenants.get(name) !== SEVERAL) load.add({ names: [soleTenantName(name)] });
      else
        load.add(
          needsVary(
            `the process reaches its table ${name} under several roles, search paths or databases`,
          ),
        );
    }
  }
}

export function needsVary(cause: string): Partial<Dependencies> {
  return obstacle('vary', `${cause}. ${REMEDIES.vary}.`);
}

/** Touched when a table gets its second tenant. Cached queries need not mind, as their keys hold the tenant. */
function soleTenantName(table: string): string {
  return `${DATABASE}tenant ${table}`;
}
