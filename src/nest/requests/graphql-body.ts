/* What the body of a GraphQL request shows before any of it runs. */
import { isRecord } from '../../adapter-api.js';

/** No document can hold such an operation without this word. Where it means something else, that only costs hits. */
const WRITING_OPERATION = /\b(?:mutation|subscription)\b/;
/** What a federation's gateway asks a subgraph. */
const ENTITIES_QUERY = /^\s*(?:query\b[^{]*)?\{\s*_entities\s*\(/;

/** The operations of a batch run side by side, so a mutation's guard may come too late for a query's first read. */
export function holdsOnlyQueries(body: unknown): boolean {
  return Array.isArray(body) ? body.every(showsOnlyQueries) : isRecord(body);
}

/** Nest runs no guard for `_entities`, so only the text tells of it. */
export function asksForEntities(body: unknown): boolean {
  const operations: unknown[] = [body].flat();
  return (
    operations.every(showsOnlyQueries) && operations.some(({ query }) => ENTITIES_QUERY.test(query))
  );
}

/** With `persisted`, Mercurius takes `query` for the name of a document. */
function showsOnlyQueries(operation: unknown): operation is { query: string } {
  if (!isRecord(operation) || operation.persisted) return false;
  const { query } = operation;
  return typeof query === 'string' && query.includes('{') && !WRITING_OPERATION.test(query);
}
