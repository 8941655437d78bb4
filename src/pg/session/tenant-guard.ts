import {
  DATABASE,
  type DatabaseHost,
  type Dependencies,
  obstacle,
  type WatchedLoad,
} from '../../core/ports/cache-database.js';
import { REMEDIES } from '../sql/model/findings.js';
import type { Statement } from '../sql/statement.js';
import type { Database } from './database.js';
import { changesResults, onlyFormats } from './result-settings.js';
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
  count: number;
}

/**
 * Notices that a table is reached in more than one way, so that the same method and arguments can give
 * different rows. Tables are known by their names alone, since that is what tenants have in common. A hit
 * sends nothing, so a setting counts as soon as a connection has it, before any table is read under it.
 */
export class TenantGuard {
  readonly #tables = new Map<string, TableWays>();
  readonly #choices = new WeakMap<Database, Choices>();

  constructor(private readonly host: DatabaseHost) {}

  noteUse({ relations, named }: Statement, tenant: Tenant): void {
    for (const relation of new Set([...relations, ...named])) {
      const { kind, name, schema } = relation;
      if (kind === 'system') continue;
      const table = this.#tables.get(name) ?? newWays(tenant);
      this.#tables.set(name, table);
      const { first, several } = table;
      const before = several.size;
      if (named.includes(relation) && (table.schema ??= schema) !== schema) several.add('schema');
      for (const aspect of Object.keys({ ...first.values, ...tenant.values }))
        if (first.values[aspect] !== tenant.values[aspect]) several.add(aspect);
      if (several.size > before) this.host.write([soleTenantName(name)], { quiet: true });
    }
  }

  /** A connection has been given a value for a setting, by a statement or a start-up option. */
  noteChoice(database: Database, setting: string, given: string | undefined): void {
    const isPath = setting === 'search_path';
    // Without a catalog, any custom setting may be an extension's.
    const mayMatter = !database.catalog && setting.includes('.');
    if (!isPath && !mayMatter && !changesResults(setting, database.catalog)) return;
    const choices = this.#choices.get(database) ?? { values: new Map(), count: 0 };
    const values = choices.values.get(setting) ?? new Set();
    // Of two values, one differs from any other.
    const isFull = values.size >= (isPath ? MAX_PATHS : 2);
    const value = isFull ? undefined : isPath ? given : given?.toLowerCase();
    if (values.has(value) || (mayMatter && choices.values.size > MAX_SETTINGS)) return;
    this.#choices.set(database, choices);
    choices.values.set(setting, values.add(value));
    choices.count++;
    const names = [...this.#tables].filter(([name, table]) => this.#compare(name, table));
    this.host.write(
      names.map(([name]) => soleTenantName(name)),
      { quiet: true },
    );
  }

  /** Makes a load depend on its tables being reached as they are so far, or need a `vary`. */
  judge(load: WatchedLoad, statement: Statement): void {
    for (const { name } of [...statement.relations, ...statement.named]) {
      const table = this.#tables.get(name);
      if (table) this.#compare(name, table);
      load.add({ names: [soleTenantName(name)] });
      for (const aspect of table?.several ?? []) {
        if (onlyFormats(aspect) && !statement.mayFormat()) continue;
        const how = ASPECTS[aspect] ?? `under several values of the setting ${aspect}`;
        load.add(needsVary(`the process reaches its table ${name} ${how}`));
      }
    }
  }

  /** Compares the way in which a table was first reached with the choices. Returns whether one is news. */
  #compare(name: string, table: TableWays): boolean {
    const { first, several } = table;
    const { catalog } = first.database;
    const choices = this.#choices.get(first.database);
    if (!catalog || !choices || table.compared === choices.count) return false;
    table.compared = choices.count;
    const before = several.size;
    const homes = (catalog.relations.get(name) ?? []).map(({ schema }) => schema);
    const isSecondPath = (setting: string | undefined): boolean => {
      const path =
        setting === undefined ? undefined : schemasIn(setting, first.values.role, catalog);
      if (path === undefined) return homes.length > 1;
      const isOther = JSON.stringify(path) !== first.values.search_path;
      return isOther && path.some((schema) => homes.includes(schema));
    };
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
  return { first, schema: undefined, several: new Set(), compared: 0 };
}

export function needsVary(cause: string): Partial<Dependencies> {
  return obstacle('vary', `${cause}. ${REMEDIES.vary}.`);
}

/** Touched when a table is reached in a new way. Cached queries need not mind, as their keys hold the session. */
function soleTenantName(table: string): string {
  return `${DATABASE}tenant ${table}`;
}
