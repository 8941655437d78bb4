import { LruMap, type Source } from '../../adapter-api.js';
import type { Catalog, RelationName } from '../catalog/catalog.js';
import type { GrowingCatalog } from '../catalog/growing-catalog.js';
import { extendCatalog, isCurrent, type Query, readCatalog } from '../catalog/read-catalog.js';
import { scopeName } from '../names.js';
import type { Lineage } from './server-report.js';

/** The next hit or statement after this long has its database checked. */
export const CHECK_EVERY_MS = 5000;
const MAX_FORMER_OIDS = 20_000;

/** One database of one running server, by whichever route it is reached. A restart or a promotion makes a new one. */
export class Database implements Source {
  readonly scope: string;
  /** When it is next to be checked, if it is used, by `performance.now()`. */
  private dueAt = performance.now() + CHECK_EVERY_MS;
  /** When it was first met, by `performance.now()`. */
  readonly foundAt = performance.now();
  /** The same for a primary and those that have taken its place. Undefined while that is in question. */
  name: string | undefined;
  /** The primary whose place it may have taken. */
  forerunner: Database | undefined;
  private growing: GrowingCatalog | undefined;
  private readonly formerOids = new LruMap<number, true>(MAX_FORMER_OIDS);
  private changes = 0;
  private turn: Promise<unknown> = Promise.resolve();

  /** @param identity - `DATABASE_IDENTITY` */
  constructor(
    readonly key: string,
    readonly identity: string,
    readonly isStandby: boolean,
    readonly lineage: Lineage | undefined,
    private readonly check: (database: Database) => void,
  ) {
    this.scope = scopeName(identity.slice(identity.indexOf('/') + 1));
  }

  noteUse(): void {
    const now = performance.now();
    if (now < this.dueAt) return;
    this.dueAt = now + CHECK_EVERY_MS;
    this.check(this);
  }

  /** Undefined before the first read, and between a schema change and the next read. */
  get catalog(): Catalog | undefined {
    return this.growing;
  }

  /** Whether it is a standby of the other that has been promoted. */
  descendsFrom({ lineage }: Database): boolean {
    const own = this.lineage;
    return (
      own !== undefined && own.ancestry === lineage?.ancestry && own.timeline > lineage.timeline
    );
  }

  /** Whether it is, or once was, a relation of the catalog. A driver may keep a statement's description after its view was made anew. */
  hasHadRelation(oid: number): boolean {
    return this.growing?.relationsByOid.has(oid) === true || this.formerOids.has(oid);
  }

  schemaChanged(): void {
    for (const oid of this.growing?.relationsByOid.keys() ?? []) this.formerOids.set(oid, true);
    this.growing = undefined;
    this.changes++;
  }

  /** Whether someone else has changed the schema since the catalog was read. */
  hasChanged(query: Query): Promise<boolean> {
    return this.inTurn(async () => {
      const catalog = this.growing;
      return (
        catalog !== undefined && !(await isCurrent(catalog, query)) && catalog === this.growing
      );
    });
  }

  /** Reads the catalog if there is none, and these names of a large one. */
  read(query: Query, wanted: readonly RelationName[]): Promise<void> {
    return this.inTurn(async () => {
      const changes = this.changes;
      const catalog = this.growing ?? (await readCatalog(query));
      await extendCatalog(catalog, wanted, query);
      if (changes === this.changes) this.growing = catalog;
    });
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.turn.then(work, work);
    this.turn = result;
    return result;
  }
}
