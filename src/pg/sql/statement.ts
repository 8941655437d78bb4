import type { Masks, Reason, TimeValue } from '../../adapter-api.js';
import type { Relation, RelationName } from '../catalog/catalog.js';

/** The module `libpg-query`, once its `loadModule()` has resolved. */
export interface Parser {
  parseSync(text: string): unknown;
  parsePlPgSQLSync(text: string): unknown;
  scanSync(text: string): unknown;
  /** From `parserFor`: an older server's text, as this grammar needs it. */
  respell?(text: string): string;
}

/** The tables that a function uses, for one whose body cannot be read. Each is `table` or `schema.table`. */
export interface RoutineTables {
  reads?: readonly string[];
  writes?: readonly string[];
}

/** By `name` or `schema.name`. */
export type DeclaredRoutines = ReadonlyMap<string, RoutineTables>;

/** The state of a connection that affects the meaning of a statement. */
export interface SessionState {
  /** From `parseSearchPath`. If undefined, a name can mean any relation with that name. */
  readonly searchPath: readonly string[] | undefined;
  /** Its role may not be the one that read the catalog. */
  readonly isOtherRole?: boolean;
  /**
   * From `temporary` controls: the names that may be temporary relations, each with whether writing
   * it affects no other relation. Keeping a name that was dropped or rolled back is harmless, but
   * one that has been `false` must stay `false`.
   */
  readonly temporary?: ReadonlyMap<string, boolean>;
  /** From successful `prepare` controls: the text of each prepared statement, by name. */
  readonly prepared?: ReadonlyMap<string, string>;
}

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

/** What a statement does to its connection if it succeeds. */
export type Control =
  | { readonly kind: 'begin'; readonly isolation: Isolation | undefined }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollback to'; readonly name: string }
  /** `COMMIT PREPARED` is also treated as a schema change, which touches everything. */
  | { readonly kind: 'prepare transaction' | 'commit prepared' | 'rollback prepared' }
  /**
   * `SET`, `RESET` and `set_config`. The name is in lower case, or undefined if unknown. The value
   * is null for the default, and undefined if unknown. `SET ROLE` is `role`, `SET SESSION
   * AUTHORIZATION` is `session_authorization`, `SET TRANSACTION` is `transaction_isolation` or
   * `transaction_snapshot`, and `SET SESSION CHARACTERISTICS` is `default_transaction_isolation`.
   */
  | {
      readonly kind: 'set';
      readonly name: string | undefined;
      readonly value: string | null | undefined;
      readonly local: boolean;
    }
  | { readonly kind: 'reset all' | 'discard all' }
  /**
   * An advisory lock that lasts beyond the transaction. With `'try lock'` and `'unlock'`, the one value
   * of the result says whether it happened. `'unknown locks'` may be any number of them.
   */
  | { readonly kind: 'lock' | 'try lock' | 'unlock' | 'unlock all' | 'unknown locks' }
  /** It runs code that cannot be read, which may have changed any setting or taken any lock. */
  | { readonly kind: 'anything' }
  | { readonly kind: 'temporary'; readonly name: string; readonly isPlain: boolean }
  | { readonly kind: 'prepare'; readonly name: string; readonly text: string }
  /** An undefined name means `DEALLOCATE ALL`. */
  | { readonly kind: 'deallocate'; readonly name: string | undefined };

/** The parameters as `pg` binds them, before or after its `prepareValue`. Undefined if not known. */
export type Parameters = readonly unknown[] | undefined;

/** The result of one successful statement. */
export interface StatementResult {
  /** The number in its command tag. */
  readonly rowCount: number | null;
  /**
   * All its rows as the server sent them (the `fields` of each `dataRow` message), unaffected by
   * type parsers and duplicate column names. Omitted if they are binary or incomplete.
   */
  readonly rows?: readonly (readonly (string | null)[])[] | undefined;
}

export interface TableDependency {
  readonly names: readonly string[];
  readonly masks?: Masks | undefined;
  /** For `explain`, such as `public.users where id = 1`. */
  readonly describe: () => string;
}

export interface Statement {
  /** It may change rows or the schema. `touched` says which names that affects. */
  readonly writes: boolean;
  /** It may write or notify, and that is not only assumed because the catalog lacks something. */
  readonly isKnownWrite: boolean;
  /** The catalog must be read again once it has committed. `touched` then has `SCHEMA`. */
  readonly changesSchema: boolean;
  /** It names something that the catalog lacks, so rereading the catalog may help. */
  readonly missesCatalog: boolean;
  /** The names that it needs, and that a large catalog has not been read for. */
  readonly unread: readonly RelationName[];
  /** Its own text, if it calls or writes something that the catalog lacks. Its controls may then be incomplete. */
  readonly unresolvedText: string | undefined;
  /** It may lock rows or tables, or take an advisory lock. */
  readonly mayLock: boolean;
  readonly warning: StatementWarning | undefined;
  /** Reasons not to cache a load that sends it, such as a write, a lock or a missing catalog. */
  readonly obstacles: readonly Reason[];
  /** What it reads, through views and functions. Views themselves are left out. */
  readonly relations: readonly Relation[];
  /** The tables and views that its text and the routines that it calls name, where it is sure which one a name means. */
  readonly named: readonly Relation[];
  /** Whether the time zone, or another setting that formats or converts values, could change its result. */
  mayFormat(): boolean;
  /** Whether its result may depend on the order in which the server finds rows, which any write of their table can change. */
  readonly mayReorder: boolean;
  /** An estimate of its memory, with what it works out later. */
  measure(): number;
  /** Whether the result's `rows` can narrow `touched`. They nearly always help `dependencies`. */
  readonly writeUsesRows: boolean;
  /** `obstacles`, and the one that a parameter such as `today` adds. */
  obstaclesWith(parameters: Parameters): readonly Reason[];
  /** The times in its text and its parameters that count as the clock, unless a load knows where they are from. */
  possibleClocks(parameters: Parameters): readonly TimeValue[];
  /** Whether it only reads the app's tables, so that only a write or another session can change its answer. */
  isRepeatable(parameters: Parameters): boolean;
  whyNotRepeatable(parameters: Parameters): Reason;
  controls(parameters: Parameters): readonly Control[];
  /** One item per table use, each including `DATABASE`. Empty if it writes or reads no table. */
  dependencies(parameters: Parameters, outcome?: StatementResult): readonly TableDependency[];
  /** @param outcome - Without it, returns every name that the statement could touch. */
  touched(parameters: Parameters, outcome?: StatementResult): readonly string[];
}

/** One text, which may hold several statements or none. */
export interface Analysis {
  /** One for each command tag that the server sends. A text that does not parse has just one. */
  readonly statements: readonly Statement[];
  /** No statement writes, locks or has a control, so outside a load there is nothing to do. */
  readonly onlyReads: boolean;
  /** Each statement is a `SELECT`, so none of its strings is code, as that of a `DO` is. */
  readonly onlySelects: boolean;
}

/** Why a statement counts as reading or writing every table. */
export interface StatementWarning {
  readonly subject: string;
  readonly reason: Reason;
}
