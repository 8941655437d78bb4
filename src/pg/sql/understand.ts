import type { Catalog } from '../catalog/catalog.js';
import type { Parser, Session, Understanding } from './statement.js';

/**
 * What a text reads, writes and does to its connection. It never throws, and keeps nothing of the
 * parse tree, so the result may be kept for as long as the catalog and the session stay the same.
 * @param catalog - Without one, reads have the caveat `never`, and what may write touches everything.
 */
export function understand(
  _text: string,
  _parser: Parser,
  _catalog: Catalog | undefined,
  _session: Session,
): Understanding {
  throw new Error('Statements cannot be understood yet.');
}
