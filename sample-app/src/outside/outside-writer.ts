import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ConflictException } from '@nestjs/common';
import type { Config } from '../config.js';
import { noSuchProduct } from '../shop/shop.service.js';

const PROGRAM = fileURLToPath(new URL('set-price.js', import.meta.url));

/** Changes a row from another process, as another service or `psql` would. Only the feed can see that. */
export class OutsideWriter {
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly config: Config) {}

  async setPrice(id: number, price: number): Promise<void> {
    const { databaseUrl, feed } = this.config;
    if (feed === undefined) {
      throw new ConflictException(
        'Without the feed, the cache would not see this change. It needs PostgreSQL and FEED_URL.',
      );
    }
    // One process at a time, however many requests come.
    const run = this.last.then(() =>
      promisify(execFile)(process.execPath, [PROGRAM, String(id), String(price)], {
        env: { ...process.env, DATABASE_URL: databaseUrl },
        timeout: 10_000,
      }),
    );
    this.last = run.catch(() => {});
    if ((await run).stdout === '0') noSuchProduct();
  }
}
