import type { Catalog } from './catalog.js';

/** Sends one statement without parameters. Every column that is asked for has the type `text`. */
export type Query = (text: string) => Promise<{ rows: Record<string, unknown>[] }>;

/** Reads the schema in a read-only transaction of its own, on a connection that is idle. */
export async function readCatalog(_query: Query): Promise<Catalog> {
  throw new Error('The catalog cannot be read yet.');
}
