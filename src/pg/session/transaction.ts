import {
  DATABASE,
  type DatabaseHost,
  type OpenWrite,
  type Snapshot,
} from '../../core/ports/cache-database.js';
import type { Catalog } from '../catalog/catalog.js';
import { ANY_WRITE, SCHEMA } from '../names.js';
import type { Database } from './database.js';

/** What a connection has done since it last committed or rolled back, with or without a `BEGIN`. */
export class DatabaseTransaction {
  /**
   * Taken before its `BEGIN` was sent. All its reads count as that old, whatever its isolation
   * level, which a default of the server, the database or the role may have raised unseen.
   */
  snapshot: Snapshot | undefined;
  /** It outlasts the exchange that began it, or may. */
  isExplicit = false;
  /** Part of it may have committed although the rest rolls back. */
  mayHaveCommitted = false;
  hasWritten = false;
  #changesSchema = false;
  #catalog: Catalog | undefined;
  #names: readonly string[] = [];
  #write: OpenWrite | undefined;

  constructor(
    private readonly host: DatabaseHost,
    private readonly database: Database,
    private readonly schemaChanged: () => void,
  ) {}

  touch(names: readonly string[]): void {
    if (names.length === 0) return;
    if (!this.hasWritten) this.#catalog = this.database.catalog;
    this.hasWritten = true;
    this.#changesSchema ||= names.includes(SCHEMA);
    this.#names = this.#names.length === 0 ? names : [...this.#names, ...names];
    // Alone, it would tell other instances of a gap, and each would take the others' catalogs away.
    if (names[0] === DATABASE) this.#names = [...this.#names, ANY_WRITE];
  }

  /** From now until its end, what it has touched is served to nobody. */
  hold(): void {
    if (this.#names.length === 0) return;
    const names = this.#names;
    this.#names = [];
    (this.#write ??= this.host.beginWrite()).touch(names);
  }

  /** It may commit at any moment, and nobody here would know when. */
  markInDoubt(): void {
    this.mayHaveCommitted = true;
    this.hold();
    this.#write?.tellOthers();
  }

  end(hasCommitted: boolean): void {
    const counts = hasCommitted || this.mayHaveCommitted;
    this.snapshot?.release();
    if (!this.hasWritten) return;
    // Readers may have chosen their names by a newer catalog than its first write knew.
    if (counts && this.#catalog !== this.database.catalog) this.touch([DATABASE]);
    if (counts && this.#changesSchema) this.schemaChanged();
    if (this.#write) {
      this.hold();
      this.#write.end(counts);
    } else if (counts) {
      this.host.write(this.#names);
    }
  }
}
