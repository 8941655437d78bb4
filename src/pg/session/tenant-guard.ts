import type { DatabaseHost } from '../../core/ports/cache-database.js';
import type { Relation } from '../catalog/catalog.js';
import { namesOfTable } from '../names.js';

interface Sighting {
  readonly tenant: string;
  /** The names to touch to invalidate the entries that read the table under this tenant. */
  readonly names: Set<string>;
  isAmbiguous: boolean;
}

/**
 * Records the tenant (database, role and search path) under which each table is used. With several,
 * the same method and arguments can return different rows. Tables are keyed by their unqualified
 * names, since those are what a search path makes ambiguous.
 */
export class TenantGuard {
  readonly #tables = new Map<string, Sighting>();

  constructor(private readonly host: DatabaseHost) {}

  note(relations: readonly Relation[], tenant: string): void {
    for (const { kind, name, table } of relations) {
      if (kind === 'system') continue;
      const seen = this.#tables.get(name) ?? { tenant, names: new Set(), isAmbiguous: false };
      this.#tables.set(name, seen);
      if (seen.isAmbiguous) continue;
      if (seen.tenant === tenant) {
        const { group, emptied } = namesOfTable(table);
        seen.names.add(group).add(emptied);
      } else {
        seen.isAmbiguous = true;
        this.host.write([...seen.names], { quiet: true });
      }
    }
  }

  findAmbiguous(relations: readonly Relation[]): Relation | undefined {
    return relations.find(
      ({ kind, name }) => kind !== 'system' && this.#tables.get(name)?.isAmbiguous,
    );
  }
}
