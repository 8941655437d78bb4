import { AbstractLogger } from 'typeorm';

/** Counts the statements that read or change rows. */
export class QueryCounter extends AbstractLogger {
  count = 0;

  override logQuery(query: string): void {
    if (/^(SELECT|INSERT|UPDATE|DELETE)/.test(query)) this.count++;
  }

  protected writeLog(): void {}
}
