import type { Catalog } from '../catalog/catalog.js';
import type { FieldDescription } from '../drivers/recorded-answer.js';
import { changesResults } from '../servers/result-settings.js';
import type { Route } from '../servers/route.js';
import type { Defaults } from '../servers/server-report.js';
import { parseSearchPath } from '../sql/search-path.js';
import type { SessionSettings, SettingValues } from './settings.js';
import type { AnalysisScope, StatementCache } from './statement-cache.js';

/** All that decides which rows a table's name gives a connection, and how they look. */
export interface Tenant {
  readonly route: Route;
  /** By `database`, `role`, `search_path` and each setting that `changesResults`. */
  readonly values: Readonly<Record<string, string | undefined>>;
  /** The values as one text. */
  readonly key: string;
}

/** A connection's catalog, role and search path. Replaced when any of its inputs changes. */
export class SessionContext {
  readonly scope: AnalysisScope;
  /** The current role. Undefined if it is unknown, as when the SQL set it to a computed value. */
  readonly role: string | undefined;
  readonly tenant: Tenant;
  private readonly reported: unknown;
  private readonly defaultPath: readonly string[];
  private readonly values: SettingValues;
  private readonly temporary: unknown;
  private readonly prepared: unknown;

  constructor(
    route: Route,
    readonly defaults: Defaults | undefined,
    settings: SessionSettings,
    reported: Readonly<Record<string, string>>,
    statementCache: StatementCache,
  ) {
    const { catalog } = route;
    const { values, temporary, prepared } = settings;
    const role = defaults && roleOf(values, defaults);
    const setting = values.search_path === null ? defaults?.searchPath : values.search_path;
    const searchPath = setting === undefined ? undefined : parseSearchPath(setting, role);
    const isOtherRole = role !== catalog?.server.role;
    this.scope = statementCache.scope(catalog, { searchPath, isOtherRole, temporary, prepared });
    this.role = role;
    this.defaultPath = schemasIn(defaults?.searchPath ?? '', role, catalog) ?? [];
    const path = setting === undefined ? undefined : schemasIn(setting, role, catalog);
    const set = Object.entries(values).filter(([, value]) => value !== null);
    const others = Object.entries({ ...defaults?.values, ...Object.fromEntries(set), ...reported })
      .filter(([name]) => changesResults(name, catalog))
      .map(([name, value]) => [name, value?.toLowerCase()]);
    this.tenant = tenantOf(route, {
      database: route.database?.name,
      role,
      search_path: JSON.stringify(path ?? this.defaultPath),
      ...Object.fromEntries(others),
    });
    this.reported = reported;
    this.values = values;
    this.temporary = temporary;
    this.prepared = prepared;
  }

  /**
   * An unknown search path is assumed to be the default,
   * unless the rows come from a table outside it whose name is in several schemas.
   */
  tenantFor(fields: readonly FieldDescription[]): Tenant {
    const { catalog, session } = this.scope;
    if (session.searchPath || !catalog) return this.tenant;
    for (const { tableID } of fields) {
      const relation = catalog.relationsByOid.get(tableID);
      if (!relation || this.defaultPath.includes(relation.schema)) continue;
      if (catalog.relations.get(relation.name)?.length === 1) continue;
      const { route, values } = this.tenant;
      return tenantOf(route, { ...values, search_path: JSON.stringify([relation.schema]) });
    }
    return this.tenant;
  }

  holds(
    route: Route,
    defaults: Defaults | undefined,
    settings: SessionSettings,
    reported: unknown,
  ): boolean {
    return (
      this.reported === reported &&
      this.scope.catalog === route.catalog &&
      this.tenant.values.database === route.database?.name &&
      this.defaults === defaults &&
      this.values === settings.values &&
      this.temporary === settings.temporary &&
      this.prepared === settings.prepared
    );
  }
}

function tenantOf(route: Route, values: Tenant['values']): Tenant {
  return { route, values, key: JSON.stringify(values) };
}

/** Like `parseSearchPath`, but `"$user", public` equals `public` unless a schema is named after the role. */
export function schemasIn(
  setting: string,
  role: string | undefined,
  catalog: Catalog | undefined,
): string[] | undefined {
  return parseSearchPath(setting, role)?.filter(
    (schema) => schema !== role || catalog?.schemas.has(schema),
  );
}

function roleOf(
  { role, session_authorization: user }: SettingValues,
  defaults: Defaults,
): string | undefined {
  if (role !== null && role !== 'none') return role;
  if (user !== null) return user;
  return role === null ? defaults.role : defaults.user;
}
