import type { Catalog } from '../catalog/catalog.js';
import type { FieldDescription } from '../drivers/pg/internals.js';
import { parseSearchPath } from '../sql/search-path.js';
import type { Database, Defaults } from './database.js';
import type { SessionSettings, SettingValues } from './settings.js';
import type { AnalysisScope, StatementCache } from './statement-cache.js';

const schemasOf = new WeakMap<Catalog, ReadonlySet<string>>();

/** A connection's catalog, role and search path. Replaced when any of its inputs changes. */
export class SessionContext {
  readonly scope: AnalysisScope;
  /** The current role. Undefined if it is unknown, as when the SQL set it to a computed value. */
  readonly role: string | undefined;
  readonly #tenant: string;
  readonly #defaultPath: readonly string[];
  readonly #values: SettingValues;
  readonly #temporary: unknown;
  readonly #prepared: unknown;

  constructor(
    database: Database,
    readonly defaults: Defaults | undefined,
    settings: SessionSettings,
    statementCache: StatementCache,
  ) {
    const { catalog } = database;
    const { values, temporary, prepared } = settings;
    const role = defaults && roleOf(values, defaults);
    const setting = values.search_path === null ? defaults?.searchPath : values.search_path;
    const searchPath = setting === undefined ? undefined : parseSearchPath(setting, role);
    const isOtherRole = role !== catalog?.server.role;
    this.scope = statementCache.scope(catalog, { searchPath, isOtherRole, temporary, prepared });
    this.role = role;
    this.#defaultPath = parseSearchPath(defaults?.searchPath ?? '', role) ?? [];
    // `"$user", public` is equivalent to `public`, unless a schema is named after the role.
    const path = (searchPath ?? this.#defaultPath).filter(
      (schema) => schema !== role || (catalog && hasSchema(catalog, schema)),
    );
    this.#tenant = JSON.stringify([database.firstIdentity, role, path]);
    this.#values = values;
    this.#temporary = temporary;
    this.#prepared = prepared;
  }

  /**
   * The tenant: database, role and search path as one string. An unknown path is assumed to be the
   * default, unless the rows come from a table outside it whose name is in several schemas.
   */
  tenantFor(fields: readonly FieldDescription[]): string {
    const { catalog, session } = this.scope;
    if (session.searchPath || !catalog) return this.#tenant;
    for (const { tableID } of fields) {
      const relation = catalog.relationsByOid.get(tableID);
      if (!relation || this.#defaultPath.includes(relation.schema)) continue;
      if (catalog.relations.get(relation.name)?.length !== 1) return this.#tenant + relation.schema;
    }
    return this.#tenant;
  }

  holds(database: Database, defaults: Defaults | undefined, settings: SessionSettings): boolean {
    return (
      this.scope.catalog === database.catalog &&
      this.defaults === defaults &&
      this.#values === settings.values &&
      this.#temporary === settings.temporary &&
      this.#prepared === settings.prepared
    );
  }
}

function roleOf(
  { role, session_authorization: user }: SettingValues,
  defaults: Defaults,
): string | undefined {
  if (role !== null && role !== 'none') return role;
  if (user !== null) return user;
  return role === null ? defaults.role : defaults.user;
}

function hasSchema(catalog: Catalog, schema: string): boolean {
  const schemas =
    schemasOf.get(catalog) ?? new Set([...catalog.relationsByOid.values()].map((r) => r.schema));
  schemasOf.set(catalog, schemas);
  return schemas.has(schema);
}
