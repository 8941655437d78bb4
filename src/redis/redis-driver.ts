import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import {
  backgroundTimer,
  ignore,
  type Removal,
  type StoreAnswer,
  type StoreDriver,
  type StoreOutcome,
  type StoreQuery,
  type Timer,
} from '../adapter-api.js';
import { RedisFailure } from './connection.js';
import { Primary } from './primary.js';
import { digits, integer, list, text, unexpectedReply } from './replies.js';
import { STORE_SCRIPT } from './store-script.js';
import { keyOf, type RedisTarget } from './target.js';

/** The caller stops waiting long before this. It only decides when the connection is given up. */
const SILENCE_MS = 2000;
/** An idle instance must learn of a failover too, as its last removals may be the lost ones. */
const CHECK_MS = 250;
/** How old the Sentinels' word on the primary may be for a read. */
const VOUCHED_MS = 500;

/** One registry's end of a `redisStore`. */
export class RedisDriver implements StoreDriver {
  failure: string | undefined = undefined;
  private readonly id = randomUUID();
  private readonly key: string;
  /** Sockets and timers keep the async context in which they began, so that must be no request's. */
  private readonly context = new AsyncResource('nestjs-lru-cache');
  private link: { primary: Primary<'store'>; check: Timer } | undefined;
  private closed = false;
  /** The identity of the primary that answered last, and whether we have read or removed there. */
  private lastMet = '';
  private hasRelied = false;

  constructor(
    private readonly target: RedisTarget,
    readonly timeoutMs: number,
    readonly leaseMs: number,
    private readonly onLoss: () => void,
  ) {
    this.key = keyOf(target, 'store');
  }

  /** The empty read also starts the log, so that the first transactions' loads may be stored. */
  async open(): Promise<void> {
    this.closed = false;
    await this.read([]);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.link?.check);
    this.link?.primary.close();
    this.link = undefined;
  }

  read(lookups: readonly StoreQuery[]): Promise<StoreAnswer[]> {
    const items = lookups.map(({ name, wants }) => ({ name: safe(name), wants }));
    return this.run('read', items, [], (reply) => {
      const [microseconds, ...answers] = list(reply, 1 + items.length);
      const time = digits(microseconds) / 1000;
      return answers.map((answer) => foundOf(list(answer), time));
    });
  }

  async write(outcomes: readonly StoreOutcome[]): Promise<void> {
    const items = outcomes.map(({ name, entry }) => ({
      name: safe(name),
      entry: entry && {
        names: entry.names.map(safe),
        keyNames: entry.keyNames.map(safe),
        ttl: entry.ttl,
        since: Math.round(entry.since * 1000),
      },
    }));
    const payloads = outcomes.map(({ entry }) => entry?.payload ?? '');
    await this.run('write', items, payloads, integer);
  }

  async remove({ names }: Removal): Promise<void> {
    await this.run('remove', names.map(safe), [], integer);
  }

  private async run<T>(
    operation: 'read' | 'write' | 'remove',
    items: readonly unknown[],
    payloads: readonly string[],
    parse: (reply: unknown) => T,
  ): Promise<T> {
    if (this.closed) throw new RedisFailure('store', 'its connection is closed');
    const { primary } = (this.link ??= this.context.runInAsyncScope(() => this.connect()));
    const head = [operation, this.id, String(this.leaseMs), this.lastMet, JSON.stringify(items)];
    try {
      if (operation === 'read') await primary.vouch(VOUCHED_MS);
      const ms = this.timeoutMs + SILENCE_MS + items.length;
      const answer = await primary.call('store', ms, async (client) => {
        const answer = await STORE_SCRIPT.run(client, [this.key], [...head, ...payloads]);
        return { primary: answer.primary, result: parse(answer.reply) };
      });
      this.failure = undefined;
      this.meet(answer.primary);
      this.hasRelied ||= items.length > 0;
      return answer.result;
    } catch (error) {
      this.failure = (error as RedisFailure).reason;
      throw error;
    }
  }

  /**
   * The script has voided what the new primary took over. But for a while both took writes, so
   * we may have removed on the former what others have since stored on this one, or the reverse.
   */
  private meet(primary: string): void {
    if (primary === this.lastMet) return;
    const mayHaveLost = this.hasRelied;
    this.lastMet = primary;
    this.hasRelied = false;
    if (mayHaveLost) this.context.runInAsyncScope(this.onLoss);
  }

  private connect(): NonNullable<RedisDriver['link']> {
    const check = backgroundTimer(() => {
      void this.read([])
        .catch(ignore)
        .then(() => this.link?.check === check && check.refresh());
    }, CHECK_MS);
    return { primary: new Primary(this.target, 'store', ['store']), check };
  }
}

/** An answer is empty for a miss, `[0]` while another instance loads, or a payload and its ttl. */
function foundOf(answer: readonly unknown[], time: number): StoreAnswer {
  if (answer.length === 0) return { time };
  if (answer.length === 1 && answer[0] === 0) return { time, busy: true };
  if (answer.length !== 2) throw unexpectedReply();
  return { time, payload: text(answer[0]), ttl: integer(answer[1]) };
}

/** UTF-8 has no lone surrogates, and would merge keys that differ only in those. */
function safe(name: string): string {
  return name.replace(/%|\p{Surrogate}/gu, (unit) => `%${unit.charCodeAt(0).toString(16)};`);
}
