import type { Catalog } from '../catalog/catalog.js';
import type { Parser } from './statement.js';

/** From this version on, `system_user` is reserved. */
const RESERVED_SINCE = 160_000;

/** The parser has the newest grammar, and would take an older server's table or column for a keyword. */
export function parserFor(catalog: Catalog | undefined, parser: Parser): Parser {
  if ((catalog?.server?.version ?? Infinity) >= RESERVED_SINCE) return parser;
  const respell = (text: string): string => {
    if (!/system_user/i.test(text)) return text;
    const { tokens } = parser.scanSync(text) as { tokens: { text: string }[] };
    const quoted = tokens.map((token) => token.text.replace(/^system_user$/i, '"system_user"'));
    // A comment may last until the end of its line.
    return quoted.join('\n');
  };
  return { ...parser, respell };
}
