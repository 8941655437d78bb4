import type { Catalog } from '../catalog/catalog.js';
import { readCatalog } from '../catalog/read-catalog.js';
import { namesOf, type RowChange } from '../names.js';
import { type Coverage, keyOf } from './coverage.js';
import type { FeedConnection } from './feed-connection.js';
import type { Fingerprint } from './fingerprint.js';
import { Publication } from './publication.js';
import type { Server } from './set-up.js';
import { readSurvey, type Survey } from './survey.js';

/** A large schema takes its time, and the stream notices a silent server meanwhile. */
export const READING_MS = 60_000;

export interface Schema {
  readonly catalog: Catalog;
  readonly coverage: Coverage;
  readonly warnings: readonly string[];
}

/**
 * The feed's own knowledge of the schema, which does not wait for the app to connect. Whatever is
 * read is newer than the fingerprint kept with it, so a change in between counts twice, not never.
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

  /** @param spare - An idle connection, since reading the catalog may wait for a migration's locks. */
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

  /** The names of the tables that were truncated or rewritten, of which the log may say nothing. */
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
