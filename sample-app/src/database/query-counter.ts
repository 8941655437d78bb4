import { AsyncLocalStorage } from 'node:async_hooks';
import { AbstractLogger } from 'typeorm';

/** Counts the statements that read or change rows, also those that a cached query then answers. */
export class QueryCounter extends AbstractLogger {
  count = 0;
  /** Those that were never made, because a cached method did not run. */
  saved = 0;
  readonly ofRequest = new AsyncLocalStorage<{ count: number }>();

  override logQuery(query: string): void {
    if (!/^(SELECT|INSERT|UPDATE|DELETE)/.test(query)) return;
    this.count++;
    const request = this.ofRequest.getStore();
    if (request !== undefined) request.count++;
  }

  protected writeLog(): void {}
}
