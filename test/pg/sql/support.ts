import * as parser from 'libpg-query';
import { textOfReason } from '../../../src/adapter-api.js';
import { RELATION_PART_NAMES, SHARED_PART_NAMES } from '../../../src/pg/catalog/catalog-query.js';
import { GrowingCatalog } from '../../../src/pg/catalog/growing-catalog.js';
import { analyze } from '../../../src/pg/sql/analyze.js';

await parser.loadModule();

const TYPES = { int: 23, text: 25 };

function table(oid, name, columns) {
  const column = ([name, type]) => ({
    name,
    type: TYPES[type],
    modifier: -1,
    default: name === 'id' ? "nextval('ids')" : null,
  });
  const listed = Object.entries(columns).map(column);
  return { oid, schema: 'public', name, kind: 'r', columns: listed };
}

function builtIns(kind, volatility, names) {
  const shared = { schema: 'pg_catalog', kind, volatility, minArgs: 0, isBuiltIn: true };
  return names.split(' ').map((name) => ({ ...shared, name, oid: name }));
}

/** Users and their posts, as the catalog's query would give them. */
const ROWS = {
  ...Object.fromEntries([...SHARED_PART_NAMES, ...RELATION_PART_NAMES].map((part) => [part, []])),

  schemas: [{ name: 'public', isReachable: true }],
  relations: [
    table(1, 'users', { id: 'int', email: 'text', name: 'text' }),
    table(2, 'posts', { id: 'int', title: 'text', user_id: 'int' }),
    table(3, 'likes', { user_id: 'int', post_id: 'int' }),
  ],
  keys: [
    { relation: 1, isPrimary: true, columns: ['id'] },
    { relation: 1, isPrimary: false, columns: ['email'] },
    { relation: 2, isPrimary: true, columns: ['id'] },
    { relation: 3, isPrimary: true, columns: ['user_id', 'post_id'] },
  ],
  foreignKeys: [{ relation: 2, columns: ['user_id'] }],
  references: [
    {
      from: { schema: 'public', name: 'posts' },
      to: 1,
      columns: ['user_id'],
      referenced: ['id'],
      onDelete: 'c',
    },
  ],
  routines: [
    ...builtIns('a', 'i', 'count min json_agg jsonb_agg'),
    ...builtIns('w', 'i', 'row_number'),
    ...builtIns('f', 's', 'json_build_array jsonb_build_object to_json version'),
    ...builtIns('f', 'v', 'nextval set_config'),
  ],
} as never;
export const BLOG = Object.assign(new GrowingCatalog({ oid: 1 }, ROWS), { isComplete: true });
BLOG.add(ROWS, []);

export function statementsOf(text, catalog = BLOG, session = {}) {
  return analyze(text, parser, catalog, { searchPath: ['public'], ...session }).statements;
}

export { parser };

const raw = (value) =>
  value === null ? null : typeof value === 'object' ? JSON.stringify(value) : String(value);

/** A statement that was sent, and its rows. A write without any has changed one row. */
export function sent(text, parameters = [], rows = undefined) {
  const outcome = { rowCount: rows?.length ?? 1, rows: rows?.map((row) => row.map(raw)) };
  return { text, parameters, outcome };
}

export function dependenciesOf(reads, catalog = BLOG) {
  return [reads].flat().flatMap(({ text, parameters, outcome }) => {
    const [statement] = statementsOf(text, catalog);
    if (statement.obstacles.length > 0) throw new Error(`This would not be cached: ${text}`);
    // A masked name stands for itself with each ending.
    return statement
      .dependencies(parameters, outcome)
      .flatMap(({ names, masks }) =>
        names.flatMap((name) => (masks?.get(name) ?? '').split('\0').map((end) => name + end)),
      );
  });
}

export function touchedBy({ text, parameters, outcome }, catalog = BLOG) {
  return statementsOf(text, catalog).flatMap((it) => it.touched(parameters, outcome));
}

/** @param reads - One statement, or all those of a load. */
export function survives(reads, write, catalog = BLOG) {
  const touched = touchedBy(typeof write === 'string' ? sent(write) : write, catalog);
  return !dependenciesOf(reads, catalog).some((name) => touched.includes(name));
}

export const warningOf = ({ warning }) => warning && textOfReason(warning.reason, warning.subject);
