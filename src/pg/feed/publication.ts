import type { Reason } from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';
import { sqlName } from './set-up.js';
import type { Survey, Surveyed } from './survey.js';

const ALL_ACTIONS = "publish = 'insert, update, delete, truncate'";

/** Interprets a survey: which tables the feed fully covers, and which the publication breaks. */
export class Publication {
  private readonly name: string;
  private readonly byOid = new Map<number, Surveyed>();
  private readonly children = new Map<number, Surveyed[]>();

  constructor(private readonly survey: Survey) {
    this.name = sqlName(survey.publication);
    for (const relation of survey.relations) {
      this.byOid.set(relation.oid, relation);
      this.children.set(relation.oid, []);
    }
    for (const relation of survey.relations) {
      for (const parent of relation.parents) this.children.get(parent)?.push(relation);
    }
  }

  /** Why some change of the relation's rows, or its children's, would not reach the feed. */
  blindSpotOf(relation: Surveyed): string | undefined {
    let blindSpot = this.ownBlindSpotOf(relation);
    for (const child of this.children.get(relation.oid) ?? []) {
      blindSpot ??= this.blindSpotOf(child);
    }
    return blindSpot;
  }

  /** One warning for each table whose updates or deletes fail because it is published. */
  warnings(): [Reason, subject: string][] {
    const { publishes, relations } = this.survey;
    if (!publishes.update && !publishes.delete) return [];
    return relations.flatMap((table) => {
      const isPublished = table.kind === 'r' && !table.isUnlogged && this.isListed(table);
      const harm = isPublished && this.harmTo(table);
      const subject = `The publication ${this.name} makes updates and deletes of ${labelOf(table)} fail`;
      return harm ? [[harm, subject]] : [];
    });
  }

  private ownBlindSpotOf(relation: Surveyed): string | undefined {
    const label = labelOf(relation);
    // Views and partitioned tables hold no rows. The tables under them are checked separately.
    if (relation.kind === 'v' || relation.kind === 'p') return undefined;
    if (relation.kind === 'm') return `${label} is a materialized view`;
    if (relation.kind === 'f') return `${label} is a foreign table`;
    if (relation.isUnlogged) return `${label} is unlogged (\`ALTER TABLE ${label} SET LOGGED;\`)`;
    const lineage = this.lineageOf(relation);
    const alter = `ALTER PUBLICATION ${this.name}`;
    if (!this.isListed(relation)) {
      const root = labelOf(lineage.at(-1) ?? relation);
      return `the publication leaves out ${label} (\`${alter} ADD TABLE ${root};\`)`;
    }
    const filtered = lineage.find(({ filter, columns }) => filter ?? columns);
    if (filtered) return `the publication filters ${label} (${this.unfilter(filtered)})`;
    if (Object.values(this.survey.publishes).every(Boolean)) return undefined;
    return `the publication leaves out some kinds of write (\`${alter} SET (${ALL_ACTIONS});\`)`;
  }

  private harmTo(table: Surveyed): Reason | undefined {
    const { identity, isIdentityFull, unpublished } = table;
    if (identity === null && !isIdentityFull) return PG_REASONS.noIdentity(labelOf(table));
    const inIdentity = (column: string): boolean => identity?.includes(column) ?? false;
    if (unpublished?.some(inIdentity))
      return PG_REASONS.unpublishedIdentity(labelOf(table), this.name);
    const misfit = this.lineageOf(table).find(({ filter, columns }) => {
      const lacksIdentity =
        columns && (isIdentityFull || identity?.some((c) => !columns.includes(c)));
      return lacksIdentity || filter?.every(inIdentity) === false;
    });
    if (misfit === undefined) return undefined;
    return PG_REASONS.filteredIdentity(this.unfilter(misfit));
  }

  private unfilter(relation: Surveyed): string {
    const change = (verb: string): string =>
      `ALTER PUBLICATION ${this.name} ${verb} TABLE ${labelOf(relation)};`;
    return `\`${change('DROP')} ${change('ADD')}\``;
  }

  private isListed(relation: Surveyed): boolean {
    return this.lineageOf(relation).some(({ isListed }) => isListed);
  }

  /** A partition is published along with its ancestors. A child by inheritance is not. */
  private lineageOf(relation: Surveyed): Surveyed[] {
    const parent = relation.isPartition && this.byOid.get(relation.parents[0] ?? 0);
    return parent ? [relation, ...this.lineageOf(parent)] : [relation];
  }
}

function labelOf({ schema, name }: Surveyed): string {
  return sqlName(schema, name);
}
