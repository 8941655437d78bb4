import { Usage, type WriteSource } from './usage.js';

const MAX_METHODS = 2000;
/** An app may put more than values into its texts, and so have no end of them. */
const MAX_STATEMENTS = 500;

/** One registry's usage, by method and by statement. */
export class Usages {
  /** Set while a write is being applied. */
  source: WriteSource | undefined = undefined;
  readonly methods = new Map<string, Usage>();
  readonly statements = new Map<string, Usage>();

  ofMethod(name: string): Usage {
    return this.find(this.methods, name, MAX_METHODS, '(other methods)');
  }

  ofStatement(text: string): Usage {
    return this.find(this.statements, text, MAX_STATEMENTS, '(other statements)');
  }

  private find(all: Map<string, Usage>, given: string, limit: number, others: string): Usage {
    const name = all.size < limit || all.has(given) ? given : others;
    let usage = all.get(name);
    if (usage === undefined) all.set(name, (usage = new Usage(name, this)));
    return usage;
  }
}
