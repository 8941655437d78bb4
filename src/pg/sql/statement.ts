import type { Obstacle } from '../../core/ports/cache-database.js';
import type { Relation } from '../catalog/catalog.js';

/** The module `libpg-query`, once its `loadModule()` has resolved. */
export interface Parser {
  parseSync(text: string): unknown;
  parsePlPgSQLSync(text: string): unknown;
}

/** What a connection has done that changes the meaning of a statement. */
export interface SessionState {
  /** From `parseSearchPath`. If it is not known, a name means each relation that has it. */
  readonly searchPath: readonly string[] | undefined;
  /**
   * From the control `temporary`: the names that may be temporary relations, and whether a write of
   * one stays in it. It does no harm to keep a name that was dropped or rolled back, but one that has
   * been `false` must stay so.
   */
  readonly temporary?: ReadonlyMap<string, boolean>;
  /** From the control `prepare`, where it succeeded: names to texts. */
  readonly prepared?: ReadonlyMap<string, string>;
}

export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

/** What a statement does to its connection if it succeeds. */
export type Control =
  | { readonly kind: 'begin'; readonly isolation: Isolation | undefined }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollback to'; readonly name: string }
  /** `COMMIT PREPARED` also counts as a write of everything. */
  | { readonly kind: 'prepare transaction' | 'commit prepared' | 'rollback prepared' }
  /**
   * `SET`, `RESET` and `set_config`. The name is in lower case, or undefined if it may be any. The
   * value is null for the default, and undefined if it is not known. `SET ROLE` is `role`, `SET
   * SESSION AUTHORIZATION` is `session_authorization`, `SET TRANSACTION` is `transaction_isolation` or
   * `transaction_snapshot`, and `SET SESSION CHARACTERISTICS` is `default_transaction_isolation`.
   */
  | {
      readonly kind: 'set';
      readonly name: string | undefined;
      readonly value: string | null | undefined;
      readonly local: boolean;
    }
  | { readonly kind: 'reset all' | 'discard all' }
  | { readonly kind: 'temporary'; readonly name: string; readonly isPlain: boolean }
  | { readonly kind: 'prepare'; readonly name: string; readonly text: string }
  /** No name means all. */
  | { readonly kind: 'deallocate'; readonly name: string | undefined };

/** The parameters as `pg` binds them, before or after its `prepareValue`. Undefined if not known. */
export type Parameters = readonly unknown[] | undefined;

/** How one statement succeeded. */
export interface StatementResult {
  /** The number in its command tag. */
  readonly rowCount: number | null;
  /**
   * All its rows as the server sent them (the `fields` of each `dataRow` message), which no type
   * parser and no duplicate column name has altered. Leave it out if they are binary or not all there.
   */
  readonly rows?: readonly (readonly (string | null)[])[] | undefined;
}

export interface TableDependency {
  readonly names: readonly string[];
  /** For `explain`, such as `public.users where id = 1`. */
  readonly description: string;
}

export interface Statement {
  /** It may change rows or the schema, so ask `touched`. */
  readonly writes: boolean;
  /** The catalog must be read again once it has committed. `touched` then has `SCHEMA`. */
  readonly changesSchema: boolean;
  /** It names something that the catalog lacks, so a new reading may help. */
  readonly missesCatalog: boolean;
  /** For `host.warn`: why it counts as reading or writing everything. */
  readonly warning: string | undefined;
  /** For a load that sends it. Writes, locks and a missing catalog are among them. */
  readonly obstacles: readonly Obstacle[];
  /** What it reads, through views and functions. Views themselves are left out. */
  readonly relations: readonly Relation[];
  /** Whether `Outcome.rows` can make `touched` narrower. They nearly always help `dependencies`. */
  readonly writeUsesRows: boolean;
  /** `obstacles`, and the one that a parameter such as `today` adds. */
  obstaclesWith(parameters: Parameters): readonly Obstacle[];
  controls(parameters: Parameters): readonly Control[];
  /** One item for each use of a table. Empty if it reads none; else each has `DATABASE` too. */
  dependencies(parameters: Parameters, outcome?: StatementResult): readonly TableDependency[];
  /** @param outcome - Without it, all that the statement may touch. */
  touched(parameters: Parameters, outcome?: StatementResult): readonly string[];
}

/** One text, which may hold several statements or none. */
export interface Analysis {
  /** One for each command tag that the server sends. A text that does not parse has one in all. */
  readonly statements: readonly Statement[];
  /** No statement writes or has a control, so outside a load there is nothing to do. */
  readonly onlyReads: boolean;
}
