/*
 * The parser's tree of PL/pgSQL is not complete. It lacks the initial value of a variable whose type it takes
 * for a row, as it does any type of the user's. So the text itself is read for those, and checked for other gaps.
 */
import type { Parser } from '../statement.js';
import type { Env } from './env.js';
import { TIME_TYPE } from './times.js';
import { forEachEntry } from './tree.js';

/** Apart from a call, an expression needs one of these to depend on anything. */
const TELLING =
  /^(?:select|table|values|current_\w+|localtime(?:stamp)?|(?:session_|system_)?user)$/;

/** Without comments. */
export function tokensOf(text: string, parser: Parser): string[] {
  if (text.trim() === '') return [];
  const { tokens } = parser.scanSync(text) as { tokens: { text: string }[] };
  return tokens.map((token) => token.text).filter((token) => !/^(?:--|\/\*)/.test(token));
}

export function unquoted(name: string): string {
  return name.startsWith('"') ? name.slice(1, -1) : name.toLowerCase();
}

/** Takes the expression out of each `name type := expression;` between `DECLARE` and `BEGIN`. */
export function splitInitialValues(tokens: readonly string[]): {
  initialValues: string[];
  rest: string[];
} {
  const values: string[][] = [];
  const rest: string[] = [];
  let place: 'statements' | 'declaration' | 'value' | 'cursor' = 'statements';
  for (const token of tokens) {
    const word = token.toLowerCase();
    (place === 'value' && word !== ';' ? values.at(-1) : rest)?.push(token);
    if (place === 'statements') place = word === 'declare' ? 'declaration' : place;
    else if (word === ';') place = 'declaration';
    else if (place !== 'declaration') continue;
    else if (word === 'begin') place = 'statements';
    else if (word === 'for' || word === 'is') place = 'cursor';
    else if (word === ':=' || word === '=' || word === 'default') {
      place = 'value';
      values.push([]);
    }
  }
  return { initialValues: values.map((value) => value.join(' ')), rest };
}

/** Whether the tree's expressions, apart from initial values, have each query and call that the tokens have. */
export function isAccountedFor(
  tokens: readonly string[],
  tree: unknown,
  { parser, catalog }: Env,
): boolean {
  const missing = new Map<string, number>();
  function count(list: readonly string[], step: number): void {
    list.forEach((token, i) => {
      const name = unquoted(token);
      const routines = list[i + 1] === '(' ? catalog?.routines.get(name) : undefined;
      // Types with a modifier, such as `varchar(9)`, look like calls of built-in functions.
      const isCall = routines?.some(
        (it) => !it.isBuiltIn || (it.volatility !== 'immutable' && !TIME_TYPE.test(name)),
      );
      if (isCall || TELLING.test(token.toLowerCase()))
        missing.set(name, (missing.get(name) ?? 0) + step);
    });
  }
  const countIn = (expression: unknown, step: number): void =>
    count(tokensOf((expression as { query: string }).query, parser), step);
  count(tokens, 1);
  forEachEntry(tree, (key, value) => {
    if (key === 'PLpgSQL_expr') countIn(value, -1);
    if (key === 'default_val') countIn((value as { PLpgSQL_expr: unknown }).PLpgSQL_expr, 1);
    // A variable may be called `table` or `user`, and a cursor like a function.
    if (key === 'refname') missing.set(String(value), -Infinity);
  });
  return [...missing.values()].every((number) => number <= 0);
}
