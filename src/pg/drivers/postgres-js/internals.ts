/* All that the adapter knows of postgres.js 3.4 and 4 beyond the protocol. */
import type { AnyFunction } from '../patches.js';

/** The function that makes instances. */
export type PostgresJs = (options: object) => (first: unknown) => object;

/** An instance's parsed options. */
export interface InstanceOptions {
  readonly host: readonly string[];
  readonly port: readonly number[];
  readonly path?: string | false;
  readonly pass?: string | (() => string | Promise<string>);
  readonly connection?: { readonly replication?: unknown };
  readonly ssl?: unknown;
  readonly sslnegotiation?: string | null;
  readonly socket?: (options: InstanceOptions, host?: string, port?: number) => unknown;
}

/** What the server has told a connection at its login. */
export interface BackendKey {
  readonly pid: number;
  readonly secret: number;
}

export interface JsQuery {
  strings: readonly string[];
  args: readonly unknown[];
  readonly tagged: boolean;
  readonly executed: boolean;
  readonly handler: { readonly options?: InstanceOptions };
  /** Assigned each time that the query is given to a connection, in the order of sending. */
  state: BackendKey | null;
  resolve: AnyFunction;
  reject: AnyFunction;
  cursorFn?: AnyFunction;
  forEachFn?: AnyFunction;
  readonly streaming?: boolean;
  readonly onlyDescribe?: boolean;
  /** The values of its parameters. */
  readonly parameters?: readonly unknown[];
  /** Version 3: its text, once it is built. */
  readonly string?: string;
  /** Version 4 has these. */
  readonly built?: { readonly text: string } | null;
  readonly parts?: readonly JsQuery[];
  ownParsers?: object | null;
}

/** The prototypes of one copy of the module. */
export interface JsClasses {
  readonly query: object;
  readonly builder: object;
}

/** The module, given its exports or its ESM namespace. Otherwise undefined. */
export function asPostgresJs(value: unknown): PostgresJs | undefined {
  const found: unknown = typeof value === 'function' ? value : Object(value).default;
  return typeof found === 'function' && 'PostgresError' in found && 'toCamel' in found
    ? (found as unknown as PostgresJs)
    : undefined;
}

/** Undefined if the insides are not as expected. It opens no connection. */
export function classesOf(postgres: PostgresJs): JsClasses | undefined {
  try {
    const sql = postgres({ max: 1 });
    const query = sql(Object.assign([''], { raw: [''] }));
    const builder = sql([]);
    const isQuery =
      ['strings', 'args', 'tagged', 'executed', 'handler', 'state'].every((name) =>
        Object.hasOwn(query, name),
      ) &&
      ['handle', 'resolve', 'reject'].every(
        (name) => typeof Reflect.get(query, name) === 'function',
      );
    const showsOptions =
      (query as JsQuery).handler.options !== undefined ||
      typeof Reflect.get(builder, 'build') === 'function';
    return isQuery && showsOptions
      ? { query: Object.getPrototypeOf(query), builder: Object.getPrototypeOf(builder) }
      : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Version 3 keeps an instance's options in a closure, and shows them only to a `Builder` in a query that it builds.
 * So this ends the query with one that adds no text, and takes itself out again.
 */
export function askForOptions(
  query: JsQuery,
  classes: JsClasses,
  found: (options: InstanceOptions) => void,
): void {
  const { strings, args } = query;
  if (strings.length === 0) {
    // A query from a file gets its text later.
    const set = (value: string[]): void => {
      Object.defineProperty(query, 'strings', { value, writable: true });
      askForOptions(query, classes, found);
    };
    return void Object.defineProperty(query, 'strings', { get: () => strings, set });
  }
  const build = (...passed: unknown[]): string => {
    query.args = args;
    found(passed[3] as InstanceOptions);
    return '';
  };
  const probe: unknown = Object.assign(Object.create(classes.builder), { build });
  query.args = query.tagged ? [...args, probe] : [probe];
  query.strings = Object.defineProperty([...strings], strings.length, {
    get: () => ((query.strings = strings), ''),
  });
}
