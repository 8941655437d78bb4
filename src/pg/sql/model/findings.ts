import { type Reason, REASONS } from '../../../adapter-api.js';
import type { Relation, RelationName, Table } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import type { Control, StatementWarning } from '../statement.js';
import type { Operand, Placeholder } from './operands.js';
import { SentValues } from './sent-values.js';
import { type Limit, QueryScope, type RowType, type TableUse } from './terms.js';

/** The value assigned to each column, or undefined if it is unknown. */
export type Assignments = ReadonlyMap<string, Operand | undefined>;
/** For each column, a list of values that it must equal one of. */
export type Conditions = ReadonlyMap<string, readonly Operand[]>;

export interface WrittenRows {
  readonly values: Assignments;
  readonly old: Conditions;
}

export interface TableWrite {
  readonly kind: 'insert' | 'update' | 'delete' | 'anything';
  readonly table: Table;
  readonly rows: readonly WrittenRows[];
  /** The write happens only if the statement's own row count is not 0. */
  readonly isCounted: boolean;
  /** Each column's position in the result, if that has one row for each row written. */
  readonly returned?: ReadonlyMap<string, number> | undefined;
  /** For a cascade: the positions in the result that hold all old values of some of its columns. */
  readonly oldInResult?: ReadonlyMap<string, number> | undefined;
}

/** A call of `set_config`. */
export interface SetConfigCall {
  readonly kind: 'set_config';
  readonly name: Operand | undefined;
  readonly value: Operand | undefined;
  readonly local: Operand | undefined;
}

/** Views and CTEs are expanded at each use, so deep nesting could take very long. */
const MAX_QUERIES = 2000;

/** Everything that the parse tree walk collects about one statement. */
export class Findings {
  readonly root = new QueryScope(undefined);
  readonly uses: TableUse[] = [];
  /** The tables and views that the text and the routines that it calls name, as opposed to a view or a trigger. */
  readonly named = new Set<Relation>();
  readonly unread: RelationName[] = [];
  readonly limits: Limit[] = [];
  readonly writes: TableWrite[] = [];
  readonly obstacles: Reason[] = [];
  readonly controls: (Control | SetConfigCall)[] = [];
  readonly values = new SentValues();
  /** The numbers of the parameters that the server may read as times. */
  readonly times = new Set<number>();
  /** The columns of the result, if the rows that the driver sees are the query's. */
  result: RowType | undefined;
  /** The outermost `LIMIT`. The row count can show that it cut nothing. */
  limit: Limit | undefined;
  readsEverything = false;
  writesEverything = false;
  readsSystem = false;
  changesSchema = false;
  missesCatalog = false;
  /** What the catalog lacks is a routine or the target of a write, and so may do anything. */
  missesCode = false;
  takesLock = false;
  /** It has an `INSERT`, a `NOTIFY` or the like, whether or not the catalog knows the target. */
  acts = false;
  /** It computes or converts a value, in a way that a setting such as the time zone might affect. */
  mayFormat = false;
  /** The tables are known, but not how they are used. */
  isCoarse = false;
  warning: StatementWarning | undefined;
  private readonly placeholders = new Map<number, Placeholder[]>();
  private readonly visits = new Map<object, Set<string>>();
  private queries = 0;

  addObstacle(reason: Reason): void {
    if (!this.obstacles.some(({ cause }) => cause === reason.cause)) this.obstacles.push(reason);
  }

  notUnderstood(what: 'reading' | 'writing', reason: Reason): void {
    if (what === 'writing' ? !this.writesEverything : this.warning === undefined) {
      this.warning = { subject: `A statement counts as ${what} every table`, reason };
    }
    this.readsEverything = true;
    this.writesEverything ||= what === 'writing';
    if (what === 'writing') this.controls.push({ kind: 'anything' });
  }

  /** The statement names something that the catalog lacks. It usually fails, so no warning. */
  missing(mayWrite: boolean): void {
    this.missesCatalog = this.readsEverything = true;
    this.writesEverything ||= mayWrite;
    this.missesCode ||= mayWrite;
    this.addObstacle(REASONS.uncacheable);
  }

  /** Walks code that a later statement runs, and whose controls may so undo those of the statements between. */
  deferred(walk: () => void): void {
    const before = this.controls.length;
    walk();
    if (this.controls.length > before) this.controls.push({ kind: 'anything' });
  }

  changeSchema(): void {
    this.changesSchema = this.writesEverything = true;
  }

  /** Some of the statement's constants were left out before it was parsed. */
  forgetValues(): void {
    this.addObstacle(PG_REASONS.sqlTooLong);
    for (const [i, { table, isCounted }] of this.writes.entries())
      this.writes[i] = { kind: 'anything', table, isCounted, rows: [] };
  }

  placeholder(number: number): Placeholder {
    const all = this.placeholders.get(number) ?? [];
    const place = { number, all, equality: undefined };
    all.push(place);
    this.placeholders.set(number, all);
    return place;
  }

  /** Returns true only on the first visit with these arguments, so that recursion ends. */
  visit(what: object, how: string): boolean {
    const ways = this.visits.get(what) ?? new Set();
    this.visits.set(what, ways);
    return ways.size < ways.add(how).size;
  }

  countQuery(): void {
    if (++this.queries > MAX_QUERIES) throw new RangeError('The statement is too large.');
  }
}
