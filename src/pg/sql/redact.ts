const LONGEST_READ = 20_000;
const [HEAD, TAIL] = [120, 280];
/** A quoted name; a comment, or what has no sure end; a constant or a parameter; white space. */
const PART = new RegExp(
  [
    String.raw`("[^"]*")`,
    String.raw`(--.*|/\*(?:(?!/\*)[^])*?\*/)`,
    String.raw`/\*[^]*|(?<![\w$])e'(?:[^'\\]|''|\\[^])*'|'(?:[^'\\]|''|\\[^'])*'|'[^]*`,
    String.raw`(?<![\w$\u0080-\uffff])(?:(\$(?:[^\d\s$][^\s$]*)?\$)(?:[^]*?\3|[^]*)|[$.]?\d[\w.]*|true\b|false\b)`,
  ].join('|'),
  'gi',
);
const LIST = /\?(?:(::\w+)?, ?-?\?)+/g;
const ROWS = /(\([^()]*\))(?:, ?\1)+/g;

/** A statement's text for the report: without its values and comments, and short. */
export function redact(text: string): string {
  const bare = text
    .slice(0, LONGEST_READ)
    .replace(
      PART,
      (_all, name?: string, comment?: string) => name ?? (comment === undefined ? '?' : ' '),
    )
    .replace(/\s+/g, ' ')
    .replace(LIST, '?')
    .replace(ROWS, '$1')
    .trim();
  // A library's long list of columns says less than the tables and conditions that follow it.
  const from = bare.length > HEAD + TAIL ? bare.search(/ FROM /i) : -1;
  const short = from > HEAD ? `${bare.slice(0, HEAD)} …${bare.slice(from)}` : bare;
  const kept =
    short.length > HEAD + TAIL + 2 ? `${short.slice(0, TAIL)} … ${short.slice(-HEAD)}` : short;
  // A slice would keep the whole text alive.
  return Buffer.from(kept).toString();
}
