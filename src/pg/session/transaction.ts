import {
  type BusLink,
  DATABASE,
  type DatabaseHost,
  type OpenWrite,
  type Snapshot,
  type WriteSource,
} from '../../adapter-api.js';
import type { Catalog } from '../catalog/catalog.js';
import { ANY_WRITE, SCHEMA } from '../names.js';
import type { Route } from '../servers/route.js';

/** What a transaction needs of its connection's `CommitGuard`. */
interface CommitObserver {
  readonly link: BusLink | undefined;
  noteCommit(names: readonly string[]): void;
}

/** What a connection has done since it last committed or rolled back, with or without a `BEGIN`. */
export class DatabaseTransaction {
  /**
   * Taken before `BEGIN` was sent. All reads are treated as that old at any isolation level,
   * because a server, database or role default can raise the level without the watcher seeing it.
   */
  snapshot: Snapshot | undefined;
  /** It continues past the exchange that began it, or might. */
  isExplicit = false;
  /** Part of it may have committed although the rest rolls back. */
  mayHaveCommitted = false;
  hasWritten = false;
  private changesSchema = false;
  private catalog: Catalog | undefined;
  private names: readonly string[] = [];
  private source: WriteSource | undefined;
  private write: OpenWrite | undefined;

  constructor(
    private readonly host: DatabaseHost,
    private readonly route: Route,
    private readonly schemaChanged: () => void,
    private readonly guard: CommitObserver,
  ) {}

  /** All that it has touched so far. */
  get touched(): readonly string[] {
    return this.write ? [...this.write.names, ...this.names] : this.names;
  }

  touch(touched: readonly string[], source = this.source): void {
    if (touched.length === 0) return;
    const names = this.route.scoped(touched);
    this.source = source;
    if (!this.hasWritten) this.catalog = this.route.catalog;
    this.hasWritten = true;
    this.changesSchema ||= names.includes(SCHEMA);
    this.names = this.names.length === 0 ? names : [...this.names, ...names];
    // Other instances take `DATABASE` alone for a gap in the bus, and would drop their catalogs.
    if (names[0] === DATABASE) this.names = [...this.names, ANY_WRITE];
  }

  /** Stops the entries touched so far from being served until the transaction ends. */
  blockTouched(): void {
    if (this.names.length === 0) return;
    const names = this.names;
    this.names = [];
    (this.write ??= this.host.beginWrite({ via: this.guard.link })).touch(names, this.source);
  }

  /** The transaction could commit at any moment without this process being told. */
  markInDoubt(): void {
    this.mayHaveCommitted = true;
    this.blockTouched();
    this.write?.tellOthers();
  }

  end(hasCommitted: boolean): void {
    const counts = hasCommitted || this.mayHaveCommitted;
    this.snapshot?.release();
    if (!this.hasWritten) return;
    // The catalog changed since the first write, so readers may depend on different names.
    if (counts && this.catalog !== this.route.catalog) this.touch([DATABASE]);
    if (counts && this.changesSchema) this.schemaChanged();
    if (counts) this.guard.noteCommit(this.touched);
    if (this.write) {
      this.blockTouched();
      this.write.end(counts);
    } else if (counts) {
      this.host.write(this.names, { source: this.source, via: this.guard.link });
    }
  }
}
