import type { Route } from '../servers/route.js';
import type { Analysis, Control } from '../sql/statement.js';

/** Beyond this many characters, a connection's texts count as having done anything. */
const MAX_LENGTH = 500_000;

type SearchPath = readonly string[] | undefined;
export type Reanalysis = (text: string, searchPath: SearchPath) => Analysis;

interface UnresolvedText {
  readonly text: string;
  readonly searchPath: SearchPath;
  readonly route: Route;
  /** `Route.catalogReads` when it was last looked at. */
  catalogReads: number;
}

/**
 * The statements that ran while the catalog lacked what they call or write, as at the start or after
 * a migration. Nearly all of them left the session as it was, which the next catalog can show.
 */
export class UnresolvedTexts {
  private readonly texts = new Map<string, UnresolvedText>();
  private length = 0;

  get isEmpty(): boolean {
    return this.texts.size === 0;
  }

  /** Returns false if there is no room for the text. */
  add(text: string, searchPath: SearchPath, route: Route): boolean {
    const key = `${JSON.stringify(searchPath)} ${text}`;
    const length = this.length + (this.texts.has(key) ? 0 : key.length);
    if (length > MAX_LENGTH) return false;
    this.length = length;
    this.texts.set(key, { text, searchPath, route, catalogReads: route.catalogReads });
    return true;
  }

  /**
   * Forgets the texts that the catalog can judge by now, and has it read for the others. Says whether
   * one may have had a control that `matters`, or else names what is gone, as a migration's table may be.
   */
  resolve(
    analyze: Reanalysis,
    matters: (control: Control) => boolean,
  ): 'control' | 'unknown' | undefined {
    let [hasControl, isUnknown] = [false, false];
    for (const [key, unresolved] of this.texts) {
      const { text, searchPath, route, catalogReads } = unresolved;
      if (catalogReads === route.catalogReads) {
        route.recheck();
        continue;
      }
      const { statements } = analyze(text, searchPath);
      const unread = statements.flatMap((statement) => statement.unread);
      if (unread.length > 0) {
        unresolved.catalogReads = route.catalogReads;
        route.recheck(unread);
        continue;
      }
      hasControl ||= statements.some((it) => it.controls(undefined).some(matters));
      isUnknown ||= statements.some((it) => it.unresolvedText !== undefined);
      this.texts.delete(key);
      this.length -= key.length;
    }
    return hasControl ? 'control' : isUnknown ? 'unknown' : undefined;
  }

  clear(): void {
    this.texts.clear();
    this.length = 0;
  }
}
