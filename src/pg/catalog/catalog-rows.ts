/* What the statements of `catalog-query.ts` give. */
import type { Routine } from './catalog.js';

export interface ColumnRow {
  name: string;
  type: number;
  modifier: number;
  /** Its collation, or that of a unique index on it, is not deterministic. */
  isLoose: boolean;
  default: string | null;
  isGenerated: boolean;
  isIdentity: boolean;
}

export interface RelationRow {
  oid: number;
  schema: string;
  name: string;
  kind: string;
  /** It came with the server, and nothing but its name and kind is read. */
  isSystem?: boolean;
  isUnlogged: boolean;
  isPartition: boolean;
  hasRowSecurity: boolean;
  definition: string | null;
  columns: ColumnRow[] | null;
}

export interface TypeRow {
  oid: number;
  name: string;
  isEnum: boolean;
  /** The base type of a domain, or 0. */
  base: number;
  modifier: number;
  default: string | null;
  /** The type has a user-defined `=` or a cast to JSON. */
  isCustom: boolean;
  /** Its collation is not deterministic. */
  isLoose: boolean;
  /** A built-in type has the same name. */
  isShadowed: boolean;
}

export interface RoutineRow extends Omit<
  Routine,
  | 'kind'
  | 'volatility'
  | 'maxArgs'
  | 'extension'
  | 'definition'
  | 'defaults'
  | 'searchPath'
  | 'parts'
> {
  oid: number;
  kind: 'f' | 'a' | 'w' | 'p';
  volatility: 'i' | 's' | 'v';
  maxArgs: number | null;
  extension: string | null;
  definition: string | null;
  defaults: string | null;
  searchPath: string | null;
  parts: number[] | null;
}

/** All that belongs to no relation. */
export interface SharedRows {
  schemas: { name: string; isReachable: boolean }[];
  types: TypeRow[];
  routines: RoutineRow[];
  domainChecks: { type: number; routine: number; condition: string }[];
  operators: { name: string; routine: number }[];
  casts: { name: string; routine: number }[];
  typeNames: { name: string }[];
  extensions: { name: string }[];
  eventTriggers: { routine: number }[];
  /** Has a row if a view or a policy calls a function of the user's that is not immutable. */
  calledByViews: object[];
  ownEqualities: object[];
  fingerprint: { sum: string }[];
}

/** Some relations, each with all others of its inheritance tree. */
export interface RelationRows {
  relations: RelationRow[];
  parents: { child: number; parent: number }[];
  keys: { relation: number; isPrimary: boolean; columns: string[] }[];
  /** `columns` is null if the partition key has an expression. */
  partitionKeys: { relation: number; columns: string[] | null }[];
  /** Their own foreign keys. */
  foreignKeys: { relation: number; columns: string[] }[];
  /** The foreign keys that point at them. */
  references: {
    from: { schema: string; name: string };
    to: number;
    columns: string[];
    referenced: string[];
    onDelete: string;
    onUpdate: string;
  }[];
  triggers: {
    relation: number;
    type: number;
    routine: number;
    columns: string[] | null;
    args: string;
    definition: string;
  }[];
  rules: { relation: number; event: string; definition: string }[];
  policies: { relation: number; condition: string }[];
  checks: { relation: number; condition: string }[];
  fingerprint: { sum: string }[];
}
