import type { Catalog } from '../catalog/catalog.js';
import { parseSearchPath } from '../sql/search-path.js';
import type { Database, Defaults } from './database.js';
import type { Settings, Values } from './settings.js';
import type { Scope, Understandings } from './understandings.js';
import type { Field } from './wire/internals.js';

const schemasOf = new WeakMap<Catalog, ReadonlySet<string>>();

/** From where a connection sees the database, for as long as nothing changes that. */
export class Standpoint {
  readonly scope: Scope;
  /** Undefined if it was set to something that was computed. */
  readonly role: string | undefined;
  readonly #place: string;
  readonly #defaultPath: readonly string[];
  readonly #values: Values;
  readonly #temporary: unknown;
  readonly #prepared: unknown;

  constructor(
    database: Database,
    readonly defaults: Defaults | undefined,
    settings: Settings,
    understandings: Understandings,
  ) {
    const { catalog } = database;
    const { values, temporary, prepared } = settings;
    const role = defaults && roleOf(values, defaults);
    const setting = values.search_path === null ? defaults?.searchPath : values.search_path;
    const searchPath = setting === undefined ? undefined : parseSearchPath(setting, role);
    this.scope = understandings.scope(catalog, { searchPath, temporary, prepared });
    this.role = role;
    this.#defaultPath = parseSearchPath(defaults?.searchPath ?? '', role) ?? [];
    // `"$user", public` and `public` are one path, unless the user has a schema.
    const path = (searchPath ?? this.#defaultPath).filter(
      (schema) => schema !== role || (catalog && hasSchema(catalog, schema)),
    );
    this.#place = JSON.stringify([database.firstIdentity, role, path]);
    this.#values = values;
    this.#temporary = temporary;
    this.#prepared = prepared;
  }

  /**
   * Its database, role and search path, as one text. A path that is not known is taken for the
   * default, unless the rows come from a table outside that one whose name is not unique.
   */
  placeFor(fields: readonly Field[]): string {
    const { catalog, session } = this.scope;
    if (session.searchPath || !catalog) return this.#place;
    for (const { tableID } of fields) {
      const relation = catalog.relationsByOid.get(tableID);
      if (!relation || this.#defaultPath.includes(relation.schema)) continue;
      if (catalog.relations.get(relation.name)?.length !== 1) return this.#place + relation.schema;
    }
    return this.#place;
  }

  holds(database: Database, defaults: Defaults | undefined, settings: Settings): boolean {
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
  { role, session_authorization: user }: Values,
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
