/* Small helpers for the parser's trees, which leave out every field that is 0, false or empty. */
import type { Node, ParseResult } from 'libpg-query';
import type { Parser } from '../statement.js';

export interface Parsed {
  readonly node: Node;
  readonly text: string;
}

/** Throws for a text that does not parse. */
export function parse(asked: string, parser: Parser): Parsed[] {
  const text = parser.respell?.(asked) ?? asked;
  if (text.trim() === '') return [];
  const { stmts = [] } = parser.parseSync(text) as ParseResult;
  // Locations count bytes.
  const bytes = stmts.length > 1 ? Buffer.from(text) : undefined;
  return stmts.flatMap(({ stmt, stmt_location: start = 0, stmt_len: length }) => {
    const own = bytes?.toString('utf8', start, length ? start + length : undefined);
    return stmt === undefined ? [] : [{ node: stmt, text: own ?? text }];
  });
}

const definitions = new WeakMap<object, Map<string, Parsed[]>>();

/** Parses a definition from the catalog, and caches the tree for as long as `holder` lives. */
export function parseDefinition(holder: object, text: string, parser: Parser): Parsed[] {
  const known = definitions.get(holder) ?? new Map<string, Parsed[]>();
  const parsed = known.get(text) ?? parseAsPrinted(text, parser);
  definitions.set(holder, known.set(text, parsed));
  return parsed;
}

/** The server prints the marks of a `CYCLE` clause with casts, which its own grammar refuses. They decide nothing here. */
function parseAsPrinted(text: string, parser: Parser): Parsed[] {
  try {
    return parse(text, parser);
  } catch {
    return parse(text.replace(/(\) CYCLE .* SET \S+) TO .* DEFAULT .*( USING )/g, '$1$2'), parser);
  }
}

export function parseExpression(holder: object, text: string, parser: Parser): Node | undefined {
  const node = parseDefinition(holder, `SELECT ${text}`, parser)[0]?.node;
  return node && 'SelectStmt' in node ? targetsOf(node.SelectStmt.targetList)[0]?.val : undefined;
}

type NodeOf<K extends string> = Extract<Node, Record<K, unknown>>[K];

/** The nodes of one type in a list. */
export function all<K extends string>(type: K, nodes: readonly Node[] | undefined): NodeOf<K>[] {
  return (nodes ?? []).flatMap((node) => as(type, node) ?? []);
}

export function as<K extends string>(type: K, node: Node | undefined): NodeOf<K> | undefined {
  return (node as Record<K, NodeOf<K>> | undefined)?.[type];
}

export function targetsOf(nodes: readonly Node[] | undefined): NodeOf<'ResTarget'>[] {
  return all('ResTarget', nodes);
}

export function itemsOf(node: Node | undefined): Node[] {
  return as('List', node)?.items ?? [];
}

export function namesIn(nodes: readonly Node[] | undefined): string[] {
  return all('String', nodes).map(({ sval = '' }) => sval);
}

/** The value of the option with this name. */
export function optionOf(nodes: readonly Node[] | undefined, name: string): Node | undefined {
  return all('DefElem', nodes).findLast(({ defname }) => defname === name)?.arg;
}

/** The text of a string, a number or a boolean. */
export function literalOf(node: Node | undefined): string | undefined {
  const { sval, ival, fval, boolval } = as('A_Const', node) ?? {};
  if (sval) return sval.sval ?? '';
  if (ival) return String(ival.ival ?? 0);
  return boolval ? String(boolval.boolval ?? false) : fval?.fval;
}

/** Calls back for each property at any depth. */
export function forEachEntry(tree: unknown, visit: (key: string, value: unknown) => void): void {
  if (typeof tree !== 'object' || tree === null) return;
  for (const [key, value] of Object.entries(tree)) {
    visit(key, value);
    forEachEntry(value, visit);
  }
}
