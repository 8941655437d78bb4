import type { Catalog } from '../catalog/catalog.js';
import { readCatalog } from '../catalog/read-catalog.js';
import { namesOf, type RowChange } from '../names.js';
import { type Coverage, keyOf } from './coverage.js';
import type { FeedConnection } from './feed-connection.js';
import type { Fingerprint } from './fingerprint.js';
import { Publication } from './publication.js';
import type { Server } from './set-up.js';
import { readSurvey, type Survey } from './survey.js';

/** Timeout for reading the schema, which can be large. The stream still detects a dead server. */
export const READING_MS = 60_000;

export interface Schema {
  readonly catalog: Catalog;
  readonly coverage: Coverage;
  readonly warnings: readonly string[];
}

/**
 * The feed's own copy of the schema, read without waiting for the app to connect. The fingerprint
 * is taken before each read, so a change in between is handled twice rather than missed.
 */
export class SchemaWatch {
  private known: Fingerprint | undefined;
  private catalog: Catalog | undefined;
  private versions = new Map<number, string>();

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
    const catalog = await readCatalog(async (text) => ({
      rows: await spare.query(text, READING_MS),
    }));
    this.catalog = catalog;
    const publication = new Publication(survey);
    const blindSpots = Object.fromEntries(
      survey.relations.map((relation) => [
        keyOf(relation),
        publication.blindSpotOf(relation) ?? null,
      ]),
    );
    const coverage = { database: this.server.identity, blindSpots };
    return { catalog, coverage, warnings: publication.warnings() };
  }

  /** The names to touch for truncated or rewritten tables, which the log may not report. */
  async rewritten(fingerprint: Fingerprint): Promise<string[]> {
    if (fingerprint.tables === this.known?.tables) return [];
    const before = this.versions;
    const { relations } = await this.survey(fingerprint);
    return namesOf(
      relations.flatMap(({ oid, version }): RowChange[] => {
        const table = this.catalog?.relationsByOid.get(oid)?.table;
        return table && version !== before.get(oid) ? [{ kind: 'anything', table }] : [];
      }),
    );
  }

  private async survey(fingerprint: Fingerprint): Promise<Survey> {
    const survey = await readSurvey(this.connection, this.server, this.publication, READING_MS);
    this.known = fingerprint;
    this.versions = new Map(survey.relations.map(({ oid, version }) => [oid, version]));
    return survey;
  }
}
