import type { Reason } from '../../adapter-api.js';
import type { Table } from '../catalog/catalog.js';
import type { GrowingCatalog } from '../catalog/growing-catalog.js';
import { extendCatalog, type Query, readCatalog } from '../catalog/read-catalog.js';
import { namesOf, type RowChange } from '../names.js';
import { type Coverage, keyOf } from './coverage.js';
import type { FeedConnection } from './feed-connection.js';
import type { Fingerprint } from './fingerprint.js';
import { Publication } from './publication.js';
import type { Server } from './set-up.js';
import { readSurvey, type Survey, type Surveyed } from './survey.js';

/** Timeout for reading the schema, which can be large. The stream still detects a dead server. */
export const READING_MS = 60_000;

export interface Schema {
  readonly coverage: Coverage;
  readonly warnings: readonly [Reason, subject: string][];
}

/**
 * The feed's own copy of the schema, read without waiting for the app to connect. The fingerprint
 * is taken before each read, so a change in between is handled twice rather than missed.
 */
export class SchemaWatch {
  private known: Fingerprint | undefined;
  private catalog: GrowingCatalog | undefined;
  private surveyed = new Map<number, Surveyed>();
  /** The relations of a large schema that have had rows in the log, and that the catalog lacks. */
  private readonly wanted = new Set<Surveyed>();

  constructor(
    private readonly connection: FeedConnection,
    private readonly server: Server,
    private readonly publication: string,
  ) {}

  isKnown({ schema }: Fingerprint): boolean {
    return schema === this.known?.schema;
  }

  /** @param spare - An idle connection, since reading the catalog can wait on migration locks. */
  async read(fingerprint: Fingerprint, spare: FeedConnection): Promise<Schema> {
    const survey = await this.survey(fingerprint);
    const catalog = await readCatalog(queryOn(spare));
    // `tableOf` could not tell which root names a tree that has several.
    const merged = survey.relations.filter(({ parents }) => parents.length > 1);
    await extendCatalog(
      catalog,
      merged.map(({ schema, name }) => ({ schema, name })),
      queryOn(spare),
    );
    this.catalog = catalog;
    const publication = new Publication(survey);
    const blindSpots = Object.fromEntries(
      survey.relations.map((relation) => [
        keyOf(relation),
        publication.blindSpotOf(relation) ?? null,
      ]),
    );
    const coverage = { database: this.server.identity, blindSpots };
    return { coverage, warnings: publication.warnings() };
  }

  get isBehind(): boolean {
    return this.wanted.size > 0;
  }

  /** Reads the tables that `tableOf` has had to take as wholes. */
  async catchUp(spare: FeedConnection): Promise<void> {
    const names = [...this.wanted].map(({ schema, name }) => ({ schema, name }));
    this.wanted.clear();
    if (this.catalog) await extendCatalog(this.catalog, names, queryOn(spare));
  }

  /** For a relation that the catalog has not been read for, a table whose rows are not told apart. */
  tableOf(oid: number): Table | undefined {
    const table = this.catalog?.relationsByOid.get(oid)?.table;
    let root = this.surveyed.get(oid);
    if (table || !root || this.catalog?.isComplete !== false) return table;
    this.wanted.add(root);
    while (root?.parents[0] !== undefined) root = this.surveyed.get(root.parents[0]);
    if (!root) return undefined;
    const id = `${root.schema}.${root.name}`;
    const unknown = { key: undefined, uniqueKeys: [], selectors: [], partitionedBy: [] };
    return { ...unknown, id, label: id, columns: new Map(), isOpaque: true };
  }

  /** The names to touch for truncated or rewritten tables, which the log may not report. */
  async rewritten(fingerprint: Fingerprint): Promise<string[]> {
    if (fingerprint.tables === this.known?.tables) return [];
    const before = this.surveyed;
    const { relations } = await this.survey(fingerprint);
    return namesOf(
      relations.flatMap(({ oid, version }): RowChange[] => {
        const table = version === before.get(oid)?.version ? undefined : this.tableOf(oid);
        return table ? [{ kind: 'anything', table }] : [];
      }),
    );
  }

  private async survey(fingerprint: Fingerprint): Promise<Survey> {
    const survey = await readSurvey(this.connection, this.server, this.publication, READING_MS);
    this.known = fingerprint;
    this.surveyed = new Map(survey.relations.map((relation) => [relation.oid, relation]));
    return survey;
  }
}

function queryOn(connection: FeedConnection): Query {
  return (text) => connection.result(text, READING_MS);
}
