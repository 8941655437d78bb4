import type { Database } from '../session/database.js';
import type { Analysis, Control } from '../sql/statement.js';

/** Beyond this many characters, a connection's texts count as having done anything. */
const MAX_LENGTH = 500_000;

/**
 * The statements that a connection ran while the catalog lacked what they call or write, as at the start or
 * after a migration. Nearly all of them left the session as it was, which the next catalog can show.
 */
export class UnresolvedTexts {
  /** Each with `Database.catalogReads` at the time that it ran. */
  readonly #texts = new Map<string, number>();
  #length = 0;

  constructor(private readonly database: Database) {}

  get isEmpty(): boolean {
    return this.#texts.size === 0;
  }

  /** Returns false if there is no room for the text. */
  add(text: string): boolean {
    const length = this.#length + (this.#texts.has(text) ? 0 : text.length);
    if (length > MAX_LENGTH) return false;
    this.#length = length;
    this.#texts.set(text, this.database.catalogReads);
    return true;
  }

  /** Forgets the texts that the catalog can judge by now. Returns whether one may have had a control that `matters`. */
  resolve(analyze: (text: string) => Analysis, matters: (control: Control) => boolean): boolean {
    let isFound = false;
    for (const [text, catalogReads] of this.#texts) {
      if (catalogReads === this.database.catalogReads) continue;
      isFound ||= analyze(text).statements.some(
        (statement) =>
          statement.unresolvedText !== undefined || statement.controls(undefined).some(matters),
      );
      this.#texts.delete(text);
      this.#length -= text.length;
    }
    return isFound;
  }

  clear(): void {
    this.#texts.clear();
    this.#length = 0;
  }
}
