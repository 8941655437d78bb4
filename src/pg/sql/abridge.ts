/*
 * A very long statement is nearly always a long list of constants, or of rows of them, and to parse it would block
 * the process. Items that differ from an earlier one only in their constants name the same tables and functions,
 * so leaving them out keeps which tables the statement uses. It does not keep which rows.
 */

/** Parsing takes its time by the token, and the parser never gives memory back. */
const MAX_TOKENS = 12_000;
const MAX_PARSED = 500_000;
/** Even to look through a longer text would block the process. */
const MAX_SCANNED = 3_200_000;
/** A function has at most 100 arguments, and their number picks its overload. */
const KEPT_ITEMS = 101;
const LONGEST_CONSTANT = 1000;
const STATEMENT = /^\s*(?:\(|(?:select|insert|update|delete|merge|with|values)\b)/i;
const DOLLAR_QUOTE = /\$(?:[a-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/iy;
const code = (character: string): number => character.charCodeAt(0);
const [QUOTE, NAME_QUOTE, DOLLAR, BACKSLASH, COMMA, SEMICOLON] = [...`'"$\\,;`].map(code);
const [OPEN, CLOSE, OPEN_SQUARE, CLOSE_SQUARE, MINUS, SLASH, STAR, DOT] = [...'()[]-/*.'].map(code);
const CONSTANT = 1;

const isDigit = (c: number): boolean => c >= 48 && c <= 57;
const isInWord = (c: number): boolean =>
  ((c | 32) >= 97 && (c | 32) <= 122) || c === 95 || c >= 128 || isDigit(c) || c === DOLLAR;

/** A list in brackets, or the statement's own, with the item that is being read. */
class List {
  items = 0;
  hasConstant = false;
  /** Where the item begins: at its comma, `OR` or `UNION`, and as the number of cuts before it. */
  start = 0;
  cuts = 0;
  /** The skeletons of the item, and of the list so far, as two hashes each. */
  a = 0;
  b = 0;
  allA = 0;
  allB = 0;
  skeletons: Set<number> | undefined;

  addConstant(): void {
    this.hasConstant = true;
    this.add(CONSTANT);
  }

  add(c: number): void {
    this.a = Math.imul(this.a ^ (this.a >>> 15) ^ c, 0x9e3779b1) + 1;
    this.b = Math.imul((this.b ^ (this.b >>> 13)) + this.a, 0x85ebca6b);
  }
}

/** The text itself if it is quick to parse, else the text without what only repeats itself, else undefined. */
export function abridge(text: string): string | undefined {
  if (text.length <= MAX_TOKENS) return text;
  const found = text.length > MAX_SCANNED ? undefined : scan(text);
  if (found === undefined) return undefined;
  if (found.tokens <= MAX_TOKENS && text.length <= MAX_PARSED) return text;
  const { short } = found;
  if (short === undefined || short.length > MAX_PARSED) return undefined;
  return (scan(short)?.tokens ?? Infinity) <= 2 * MAX_TOKENS ? short : undefined;
}

/** `short` is undefined unless the text is one query or one write. */
function scan(text: string): { tokens: number; short: string | undefined } | undefined {
  /** Pairs of positions: what is left out. */
  const cuts: number[] = [];
  const outer: List[] = [];
  let list = new List();
  let [tokens, isOne, hasEnded] = [0, true, false];

  const endItem = (at: number): void => {
    const { a, b } = list;
    const skeleton = (a >>> 6) * 2 ** 26 + (b >>> 6);
    // A bare name could be a column in one place and a table in another.
    if (
      ++list.items > KEPT_ITEMS &&
      list.hasConstant &&
      (list.skeletons ??= new Set()).size === list.skeletons.add(skeleton).size
    ) {
      cuts.length = list.cuts;
      if (cuts.at(-1) === list.start) cuts[cuts.length - 1] = at;
      else cuts.push(list.start, at);
    } else {
      list.allA = Math.imul(list.allA ^ (list.allA >>> 15) ^ a, 0x9e3779b1) + 1;
      list.allB = Math.imul((list.allB ^ (list.allB >>> 13)) + b, 0x85ebca6b);
    }
    const holder = outer.at(-1);
    if (holder) holder.hasConstant ||= list.hasConstant;
    list.hasConstant = false;
    list.a = list.b = 0;
    list.start = at;
    list.cuts = cuts.length;
  };

  for (let at = 0, end = 1; at < text.length; at = end++) {
    const c = text.charCodeAt(at);
    const next = text.charCodeAt(end);
    if (c <= 32) continue;
    if ((c === MINUS && next === MINUS) || (c === SLASH && next === STAR)) {
      end = endOfComment(text, at);
      if (end < 0) return undefined;
      continue;
    }
    if (hasEnded || (tokens === 0 && !STATEMENT.test(text.slice(at, at + 8)))) isOne = false;
    tokens++;
    if (c === COMMA) {
      endItem(at);
    } else if (c === OPEN || c === OPEN_SQUARE) {
      list.add(c);
      outer.push(list);
      list = new List();
    } else if (c === CLOSE || c === CLOSE_SQUARE) {
      endItem(at);
      const { allA, allB } = list;
      if (outer.length === 0) return undefined;
      (list = outer.pop() as List).add(allA);
      list.add(allB);
    } else if (c === SEMICOLON) {
      hasEnded = true;
    } else if (isDigit(c) || (c === DOLLAR && isDigit(next))) {
      while (isDigit(text.charCodeAt(end)) || text.charCodeAt(end) === DOT) end++;
      list.addConstant();
    } else if (c === QUOTE || c === DOLLAR) {
      const mark = c === QUOTE ? "'" : dollarQuoteAt(text, at);
      const close = c === QUOTE ? closingQuote(text, at) : text.indexOf(mark, at + mark.length);
      if (close < 0 || mark === '') return undefined;
      end = close + mark.length;
      if (end - at > LONGEST_CONSTANT) cuts.push(at + mark.length, close);
      // It may be the body of a `DO`, which is parsed too.
      if (!isOne) tokens += (end - at) / 4;
      list.addConstant();
    } else {
      if (c === NAME_QUOTE) end = text.indexOf('"', end) + 1;
      else if (isInWord(c)) while (isInWord(text.charCodeAt(end))) end++;
      if (end === 0) return undefined;
      const word = end - at <= 'union'.length ? text.slice(at, end).toLowerCase() : '';
      if (word === 'or' || word === 'union') endItem(at);
      if (word === 'null' || word === 'true' || word === 'false') list.addConstant();
      else for (let i = at; i < end; i++) list.add(text.charCodeAt(i));
      list.add(0);
    }
  }
  let kept = '';
  for (let i = 0; i <= cuts.length; i += 2) kept += text.slice(cuts[i - 1] ?? 0, cuts[i]);
  return { tokens, short: isOne ? kept : undefined };
}

function dollarQuoteAt(text: string, at: number): string {
  DOLLAR_QUOTE.lastIndex = at;
  return DOLLAR_QUOTE.exec(text)?.[0] ?? '';
}

/** After `E`, a backslash escapes a quote. */
function closingQuote(text: string, at: number): number {
  const hasEscapes = (text.charCodeAt(at - 1) | 32) === 101 && !isInWord(text.charCodeAt(at - 2));
  for (let close = text.indexOf("'", at + 1); close >= 0; close = text.indexOf("'", close + 1)) {
    let backslashes = 0;
    while (hasEscapes && text.charCodeAt(close - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 1) continue;
    if (text.charCodeAt(close + 1) !== QUOTE) return close;
    close++;
  }
  return -1;
}

/** Negative if it has no end. Block comments nest. */
function endOfComment(text: string, at: number): number {
  const isLine = text.charCodeAt(at) === MINUS;
  const marks = isLine ? /[\n\r]|$/g : /\/\*|\*\//g;
  marks.lastIndex = at + 2;
  for (let depth = 1, mark = marks.exec(text); mark; mark = marks.exec(text)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return -1;
}
