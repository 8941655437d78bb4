import { DATABASE, type DatabaseHost, obstacle, type WatchedLoad } from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';
import { changesResults, onlyFormats } from '../servers/result-settings.js';
import type { Route } from '../servers/route.js';
import type { Statement } from '../sql/statement.js';
import { schemasIn, type Tenant } from './session-context.js';

/** Past this many search paths, the next is taken for one that is not known. */
const MAX_PATHS = 1000;
const MAX_SETTINGS = 100;
const ASPECTS: Record<string, string> = {
  database: 'in several databases',
  schema: 'in several schemas',
  role: 'under several roles',
  search_path: 'under several search paths',
};

/** How the tables of one name have been reached. */
interface TableWays {
  readonly first: Tenant;
  /** The latest route to it. */
  route: Route;
  /** The schema in which a statement first named it. */
  schema: string | undefined;
  /** What has had a second value: a key of `ASPECTS`, or a setting. */
  readonly several: Set<string>;
  /** `Choices.count` when it was last compared with those. */
  compared: number;
}

/** The values that connections to one database have chosen for their settings. Undefined is a computed one. */
interface Choices {
  readonly values: Map<string, Set<string | undefined>>;
  /** The search paths that connections have had in any way, with `$user` filled in. */
  readonly paths: Map<string, readonly string[]>;
  count: number;
}

/**
 * Notices that a table is reached in more than one way, so that the same method and arguments can give
 * different rows. Tables are known by their names alone, since that is what tenants have in common. A hit
 * sends nothing, so a setting counts as soon as a connection has it, before any table is read under it.
 */
export class TenantGuard {
  private readonly tables = new Map<string, TableWays>();
  /** By the name of the database, which is known before any check, and is the same at each of its addresses. */
  private readonly choices = new Map<unknown, Choices>();

  constructor(private readonly host: DatabaseHost) {}

  noteUse({ relations, named }: Statement, tenant: Tenant): void {
    for (const relation of new Set([...relations, ...named])) {
      const { kind, name, schema } = relation;
      if (kind === 'system') continue;
      const table = this.tables.get(name) ?? newWays(tenant);
      this.tables.set(name, table);
      table.route = tenant.route;
      const { first, several } = table;
      const before = several.size;
      if (named.includes(relation) && (table.schema ??= schema) !== schema) several.add('schema');
      for (const aspect of Object.keys({ ...first.values, ...tenant.values }))
        if (first.values[aspect] !== tenant.values[aspect]) several.add(aspect);
      if (several.size > before) this.host.write([soleTenantName(name)], { quiet: true });
    }
  }

  /** A connection has been given a value for a setting, by a statement or at its login. */
  noteChoice(route: Route, setting: string, chosenValue: string | undefined): void {
    const isPath = setting === 'search_path';
    // Without a catalog, any custom setting may be an extension's.
    const mayMatter = !route.catalog && setting.includes('.');
    if (!isPath && !mayMatter && !changesResults(setting, route.catalog)) return;
    const choices = this.choicesOf(route);
    const values = choices.values.get(setting) ?? new Set();
    // Of two values, one differs from any other.
    const isFull = values.size >= (isPath ? MAX_PATHS : 2);
    const value = isFull ? undefined : isPath ? chosenValue : chosenValue?.toLowerCase();
    if (values.has(value) || (mayMatter && choices.values.size > MAX_SETTINGS)) return;
    choices.values.set(setting, values.add(value));
    this.compareAll(choices);
  }

  /** A connection's state is another than before, also by a reset, the end of a transaction or a new role. */
  noteContext(before: Tenant | undefined, { route, values }: Tenant): void {
    for (const [name, value] of Object.entries(values))
      if (before && name !== 'search_path' && before.values[name] !== value)
        this.noteChoice(route, name, value);
    const choices = this.choicesOf(route);
    const path = String(values.search_path);
    if (choices.paths.has(path)) return;
    if (choices.paths.size >= MAX_PATHS) return this.noteChoice(route, 'search_path', undefined);
    choices.paths.set(path, JSON.parse(path) as string[]);
    this.compareAll(choices);
  }

  /** Makes a load depend on its tables being reached as they are so far, or need a `vary`. */
  judge(load: WatchedLoad, statement: Statement): void {
    for (const { name } of [...statement.relations, ...statement.named]) {
      const table = this.tables.get(name);
      if (table) this.compare(name, table);
      load.add({ names: [soleTenantName(name)] });
      for (const aspect of table?.several ?? []) {
        if (onlyFormats(aspect) && !statement.mayFormat()) continue;
        const how = ASPECTS[aspect] ?? `under several values of the setting ${aspect}`;
        load.add(obstacle(PG_REASONS.severalTenants(name, how)));
      }
    }
  }

  private choicesOf({ connect: { config } }: Route): Choices {
    const choices = this.choices.get(config.database) ?? {
      values: new Map(),
      paths: new Map(),
      count: 0,
    };
    this.choices.set(config.database, choices);
    return choices;
  }

  private compareAll(changed: Choices): void {
    changed.count++;
    const names = [...this.tables].filter(([name, table]) => this.compare(name, table));
    this.host.write(
      names.map(([name]) => soleTenantName(name)),
      { quiet: true },
    );
  }

  /** Compares the way in which a table was first reached with the choices. Returns whether one is news. */
  private compare(name: string, table: TableWays): boolean {
    const { first, several, route } = table;
    const [{ catalog }, choices] = [route, this.choicesOf(route)];
    if (!catalog || table.compared === choices.count) return false;
    table.compared = choices.count;
    const before = several.size;
    const homes = (catalog.relations.get(name) ?? []).map(({ schema }) => schema);
    const mayBeIn = (schema: string): boolean =>
      homes.includes(schema) || !catalog.knows({ schema, name });
    const isSecondPath = (setting: string | undefined): boolean => {
      const path =
        setting === undefined ? undefined : schemasIn(setting, first.values.role, catalog);
      if (path === undefined)
        return homes.length > 1 || !catalog.knows({ schema: undefined, name });
      return JSON.stringify(path) !== first.values.search_path && path.some(mayBeIn);
    };
    // Each connection has its default path for a moment, so such a path counts only if it leads to another table.
    const home = (JSON.parse(String(first.values.search_path)) as string[]).find(mayBeIn);
    const leadsElsewhere = (path: readonly string[]): boolean =>
      (path.find(mayBeIn) ?? home) !== home;
    if (home && [...choices.paths.values()].some(leadsElsewhere)) several.add('search_path');
    for (const [setting, values] of choices.values) {
      const isSecond = (value: string | undefined): boolean =>
        setting === 'search_path'
          ? isSecondPath(value)
          : changesResults(setting, catalog) && (value ?? null) !== first.values[setting];
      if (!several.has(setting) && [...values].some(isSecond)) several.add(setting);
    }
    return several.size > before;
  }
}

function newWays(first: Tenant): TableWays {
  return { first, route: first.route, schema: undefined, several: new Set(), compared: 0 };
}

/** Touched when a table is reached in a new way. Cached queries need not mind, as their keys hold the session. */
function soleTenantName(table: string): string {
  return `${DATABASE}tenant ${table}`;
}
