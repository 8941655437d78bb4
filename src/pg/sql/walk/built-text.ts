/* What can be told of the SQL that a routine puts together for `EXECUTE`. */
import type { Node } from 'libpg-query';
import type { Parser } from '../statement.js';
import { as, forEachEntry, literalOf, namesIn, parse, type Parsed } from './tree.js';

const SOME_NAME = 'a name that is not known';
const SOME_TEXT = 'a_text_that_is_not_known';
const UNKNOWN_ARGUMENT = { A_Const: { isnull: true } };
/** By function, and by specifier of `format`. */
const STAND_INS = new Map([
  ...['quote_ident', 'I'].map((name) => [name, `"${SOME_NAME}"`] as const),
  ...['quote_literal', 'quote_nullable', 'L'].map((name) => [name, `''`] as const),
  ['%', '%'],
]);

/**
 * A `SELECT` for each function that the text calls. Undefined if it could call others, which it can through any
 * unquoted part but a table's name. That is how a `regclass` goes in.
 */
export function callsIn(expression: Node | undefined, parser: Parser): Parsed[] | undefined {
  const calls: Parsed[] = [];
  const outline = outlineOf(expression);
  let unknownParts = outline.split(SOME_TEXT).length - 1;
  try {
    forEachEntry(parse(outline, parser), (key, value) => {
      const { funcname, args } = as('FuncCall', { [key]: value } as Node) ?? {};
      if (key === 'relname' || key === 'schemaname')
        unknownParts -= String(value).split(SOME_TEXT).length - 1;
      if (funcname === undefined) return;
      if (namesIn(funcname).includes(SOME_NAME)) unknownParts++;
      const val = { FuncCall: { funcname, args: args?.map(() => UNKNOWN_ARGUMENT) } };
      calls.push({ node: { SelectStmt: { targetList: [{ ResTarget: { val } }] } }, text: '' });
    });
  } catch {
    return undefined;
  }
  return unknownParts === 0 ? calls : undefined;
}

/** The text, with a stand-in for each part that is not a literal. */
function outlineOf(node: Node | undefined): string {
  const { name, lexpr, rexpr } = as('A_Expr', node) ?? {};
  if (namesIn(name).join() === '||') return outlineOf(lexpr) + outlineOf(rexpr);
  const { funcname, args = [] } = as('FuncCall', node) ?? {};
  const called = namesIn(funcname)
    .join('.')
    .replace(/^pg_catalog\./, '');
  if (called !== 'format') return STAND_INS.get(called) ?? literalOf(node) ?? SOME_TEXT;
  return outlineOf(args[0]).replace(
    /%(?:\d+\$)?(.)/gs,
    (_, kind: string) => STAND_INS.get(kind) ?? SOME_TEXT,
  );
}
