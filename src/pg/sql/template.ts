/*
 * Some libraries put their values into the text. To the analysis, a constant and a parameter with its value mean
 * the same, so texts that differ only in constants and comments can share one. A constant stays where it is more than
 * a value: a position in ORDER BY, a key of JSON, the name of a setting.
 */
import { NONE, unsliced } from '../../adapter-api.js';

export interface Template {
  /** With a parameter in place of each value, and no comments. */
  readonly text: string;
  /** How many parameters the statement has of its own. The values are those after them. */
  readonly offset: number;
  readonly values: readonly string[];
}

const LONGEST_TEXT = 100_000;
const QUERY_OR_WRITE = /^(?:\(|select|insert|update|delete|with)$/;
const TOKEN = new RegExp(
  [
    String.raw`(\s+|--[^\n\r]*|/\*(?:(?!/\*)[^])*?\*/)`,
    String.raw`(?<![\w$&])e'(?:[^'\\]|''|\\[^])*'`,
    // An ORM's list of columns is most of its text, and counts as one name.
    String.raw`"[^"]*"(?:(?:\.|, | as )"[^"]*"(?!\s*\()){0,200}`,
    String.raw`'((?:[^']|'')*)'`,
    String.raw`(-?\d+(?:\.\d+)?)(?![\w.$\u0080-\uffff])`,
    String.raw`\$(\d+)`,
    // Then what leaves it unsure where the next token begins.
    String.raw`(/\*|['"$]|u&)`,
    String.raw`[\w\u0080-\uffff][\w$\u0080-\uffff]*|(?:(?!--|/\*|-\d)[-+*/<>=~!@#%^&|?])+|[^]`,
  ].join('|'),
  'iy',
);
/** After these, a constant is only a value. A sign alone may stand before a position, and an arrow before a key. */
const BEFORE_VALUE =
  /^(?:[<>=!]{1,2}|[*/%]|\|\||@>|<@|&&|@@|!?~\*?|i?like|between|and|limit|offset|then)$/;
const LIST_OF_VALUES = /^(?:in|values|array)$/;
const TAKES_NAMES = /json|^(?:set_config|extract|\w*val)$/;
const EMPTY_JSON = /^(?:\[\]|\{\})$/;

interface Bracket {
  /** The token before it. */
  readonly head: string;
  /** The last word at its depth. */
  word: string;
  /** It has had a BY, which positions may follow. */
  hasBy?: boolean;
}

/** The template of a single query or write. Any other text is its own. */
export function templateOf(sent: string): Template {
  const itself = { text: sent, offset: 0, values: NONE };
  if (sent.length > LONGEST_TEXT) return itself;
  /** Pieces of text, and a value's index in its place. */
  const pieces: (string | number)[] = [];
  const values: string[] = [];
  const outer: Bracket[] = [];
  let [bracket, previous, offset]: [Bracket, string, number] = [{ head: '', word: '' }, '', 0];
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(sent); match !== null; match = TOKEN.exec(sent)) {
    const { 0: token, 1: space, 2: string, 3: number, 4: parameter, 5: unsure } = match;
    if (space !== undefined) {
      // A line break joins two strings.
      if (pieces.at(-1) !== '\n') pieces.push('\n');
      continue;
    }
    const lower = token.length > 20 ? '_' : token.toLowerCase();
    if (
      unsure !== undefined ||
      previous === ';' ||
      (previous === '' && !QUERY_OR_WRITE.test(lower))
    )
      return itself;
    const isItem = previous === ',' || previous === '(' || previous === '[';
    const isValue =
      number !== undefined
        ? BEFORE_VALUE.test(previous) ||
          (isItem && LIST_OF_VALUES.test(bracket.head) && !bracket.hasBy)
        : string !== undefined &&
          !string.includes('\\') &&
          !EMPTY_JSON.test(string) &&
          !TAKES_NAMES.test(bracket.head) &&
          (isItem || BEFORE_VALUE.test(previous));
    if (!isValue) pieces.push(token);
    else
      pieces.push(
        values.push(number ?? unsliced((string as string).replaceAll("''", "'"))),
        number === undefined ? '' : number.includes('.') ? '::numeric' : '::int8',
      );
    offset = Math.max(offset, Number(parameter ?? 0));
    if (token === '(' || token === '[') {
      outer.push(bracket);
      // Each row of VALUES but the first follows a comma.
      bracket = {
        head: previous === ',' && bracket.word === 'values' ? 'values' : previous,
        word: '',
      };
    } else if (token === ')' || token === ']') bracket = outer.pop() ?? bracket;
    else if (/^[a-z_]/.test(lower)) bracket.word = lower;
    if (lower === 'by') bracket.hasBy = true;
    previous = lower;
  }
  const text = pieces
    .map((piece) => (typeof piece === 'number' ? ` $${offset + piece}` : piece))
    .join('')
    .trim();
  return { text, offset, values };
}

/** The parameters of the template, given those of the statement. */
export function parametersOf(
  { offset, values }: Template,
  sent: readonly unknown[],
): readonly unknown[] {
  if (values.length === 0) return sent;
  const all: unknown[] = [];
  for (let i = 0; i < offset; i++) all.push(sent[i]);
  return all.concat(values);
}
