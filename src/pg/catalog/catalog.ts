/* One database's schema, as plain data. A large one is read as statements name its relations. */

/** The families of types in which two values are equal exactly when their canonical texts are. */
export type Equality =
  'integer' | 'uuid' | 'boolean' | 'text' | 'enum' | 'date' | 'numeric' | 'padded';

export interface ValueType {
  /** Undefined if the type or collation has no canonical text. */
  readonly equality: Equality | undefined;
  /** The length of a `varchar(n)` or `char(n)`, to which a value may be cut. */
  readonly maxLength?: number | undefined;
  /** The decimal places of a `numeric(p, s)`, to which a value is rounded. */
  readonly scale?: number | undefined;
  /** A date or a timestamp. */
  readonly isTime?: boolean;
}

export interface Column extends ValueType {
  readonly name: string;
  /** The default's SQL expression. For an identity column, a call of `nextval`. */
  readonly default: string | undefined;
  /** The expression of a generated column. */
  readonly generated: string | undefined;
}

/** The unit that dependency names refer to. A partition or inheritance tree is one table. */
export interface Table {
  /** `schema.name` of the root, for people to read. */
  readonly label: string;
  /** The same in every process. If two tables share an id, that only costs misses. */
  readonly id: string;
  readonly columns: ReadonlyMap<string, Column>;
  /**
   * What names a row: the columns of the primary key that have an `equality`. If some have none, several
   * rows share a name, which only costs misses.
   */
  readonly key: readonly string[] | undefined;
  /** The keys that are unique at all times, and whose columns all have an `equality`. */
  readonly uniqueKeys: readonly (readonly string[])[];
  /** Columns that writes often select their rows by: foreign key columns and unique ones. */
  readonly selectors: readonly string[];
  /** The columns that decide which partition a row is in. */
  readonly partitionedBy: readonly string[];
  /** Rows are not tracked individually: it is an inheritance tree or has a foreign table. */
  readonly isOpaque: boolean;
}

export type RelationKind =
  'table' | 'partitioned' | 'view' | 'materialized' | 'foreign' | 'sequence' | 'system';

export type WriteKind = 'insert' | 'update' | 'delete' | 'truncate';

export interface Trigger {
  readonly timing: 'before' | 'after' | 'instead';
  readonly events: readonly WriteKind[];
  readonly forEachRow: boolean;
  /** The columns of `UPDATE OF`, or none. */
  readonly columns: readonly string[];
  readonly routine: Routine;
  readonly args: readonly string[];
  /** `CREATE TRIGGER …`, which has the `WHEN` condition and the transition tables. */
  readonly definition: string;
}

export interface Rule {
  readonly event: WriteKind;
  /** `CREATE RULE …` */
  readonly definition: string;
}

export type ReferenceAction = 'none' | 'cascade' | 'null' | 'default';

export interface RelationName {
  /** Undefined for every schema. */
  readonly schema: string | undefined;
  readonly name: string;
}

/** A foreign key, seen from the referenced table. */
export interface Reference {
  readonly from: RelationName;
  readonly columns: readonly string[];
  readonly referenced: readonly string[];
  readonly onDelete: ReferenceAction;
  readonly onUpdate: ReferenceAction;
}

export interface Relation {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  readonly kind: RelationKind;
  readonly isUnlogged: boolean;
  /** The role that read the catalog has `USAGE` on its schema. A search path skips schemas without it. */
  readonly isReachable: boolean;
  /** In the order of `*`. */
  readonly columns: readonly Column[];
  readonly table: Table;
  /** Its partitions or children, at any depth. */
  readonly descendants: readonly Relation[];
  /** A view's query. */
  readonly definition: string | undefined;
  readonly hasRowSecurity: boolean;
  /** The conditions of its policies. */
  readonly policies: readonly string[];
  /** The `CHECK` expressions, its own and its columns' domains', that call user functions. */
  readonly checks: readonly string[];
  readonly triggers: readonly Trigger[];
  readonly rules: readonly Rule[];
  readonly references: readonly Reference[];
}

export interface Routine {
  readonly schema: string;
  readonly name: string;
  readonly kind: 'function' | 'aggregate' | 'window' | 'procedure';
  readonly volatility: 'immutable' | 'stable' | 'volatile';
  readonly returnsSet: boolean;
  readonly minArgs: number;
  /** `Infinity` for a variadic function, and for any procedure. */
  readonly maxArgs: number;
  readonly isBuiltIn: boolean;
  readonly extension: string | undefined;
  readonly language: string;
  /** `CREATE FUNCTION …`, for the user's routines in SQL or PL/pgSQL. */
  readonly definition: string | undefined;
  /** The defaults of a user's routine's arguments, as a list of SQL expressions. */
  readonly defaults: string | undefined;
  /** It can only be run as a trigger. */
  readonly isTrigger: boolean;
  readonly isSecurityDefiner: boolean;
  /** Its own `SET search_path`, as written. */
  readonly searchPath: string | undefined;
  /** The functions that a user's aggregate is made of. */
  readonly parts: readonly Routine[];
}

export interface ServerFacts {
  /** Such as 180001. */
  readonly version: number;
  /** The database's oid, which is the same at each address, and on each standby. */
  readonly oid: string;
  /** The role that read the catalog. */
  readonly role: string;
}

export interface Catalog {
  readonly server: ServerFacts;
  readonly schemas: ReadonlySet<string>;
  /** Whether it has been read for this name, so that `relations` has whatever there is. */
  knows(name: RelationName): boolean;
  /** Grows each time that it is read for more names. Nothing that it has ever changes. */
  readonly extent: number;
  /** Whether to read a view that is not known yet could write. */
  readonly viewsMayWrite: boolean;
  /** By name, one for each schema that has it. Temporary relations are left out. */
  readonly relations: ReadonlyMap<string, readonly Relation[]>;
  readonly relationsByOid: ReadonlyMap<number, Relation>;
  /** By name, with all schemas and overloads. */
  readonly routines: ReadonlyMap<string, readonly Routine[]>;
  /** Whether a query can call a function of the user's that is volatile, and so may write. */
  readonly hasVolatileFunctions: boolean;
  /** The user has made an `=` between built-in types whose equal values are taken to have equal texts. */
  readonly redefinesEquality: boolean;
  /** The functions behind the operators that are not built in, by the operator's name. */
  readonly operators: ReadonlyMap<string, readonly Routine[]>;
  /**
   * The user functions behind casts and domain constraints, by the target type's name. Those of
   * implicit and assignment casts are under the empty name, as are those that `to_json` uses.
   */
  readonly casts: ReadonlyMap<string, readonly Routine[]>;
  /** The functions of the event triggers that DDL on temporary objects can fire. */
  readonly eventTriggers: readonly Routine[];
  /** The names of all types but rows and arrays. Each can be called like a function, as a cast. */
  readonly typeNames: ReadonlySet<string>;
  /** The user's types that are neither rows nor arrays, by name. One that may mean several has no `equality`. */
  readonly scalars: ReadonlyMap<string, ValueType>;
  readonly extensions: ReadonlySet<string>;
}
