import { AsyncResource } from 'node:async_hooks';
import { deadline } from '../adapter-api.js';
import type { Client } from './clients.js';

const CONNECT_MS = 5000;
/** How Redis refuses a user, outside a script and inside one. */
const FORBIDDEN = /NOPERM|ACL failure|The user executing the script/;

/** Says why a call failed, and quotes none of its arguments. */
export class RedisFailure extends Error {
  constructor(
    purpose: string,
    readonly reason: string,
  ) {
    super(`The cache's ${purpose} cannot use Redis: ${reason}.`);
  }
}

/** One connection of our own, which is thrown away whenever a call fails or gets no answer. */
export class Connection {
  private link: { client: Client; ready: Promise<unknown> } | undefined;
  private readonly aborts = new Set<(error: Error) => void>();
  private closed = false;
  private calls = 0;
  private isSuspect = false;
  /** A socket keeps the async context in which it was opened, so that must be no request's. */
  private readonly context = new AsyncResource('nestjs-lru-cache');

  constructor(
    private readonly purpose: string,
    private readonly createClient: () => Client,
  ) {}

  async call<T>(timeoutMs: number, commands: (client: Client) => Promise<T>): Promise<T> {
    if (this.closed) throw new RedisFailure(this.purpose, 'its connection is closed');
    if (this.isSuspect && this.calls === 0) this.drop();
    const link = (this.link ??= this.context.runInAsyncScope(() => this.open()));
    this.calls++;
    try {
      await link.ready;
      return await this.within(timeoutMs, commands(link.client));
    } catch (error) {
      // Another connection would have the same rights, and ioredis prints a warning for each.
      const mayHelp = link.client.status !== 'ready' || !FORBIDDEN.test(String(error));
      if (this.link === link && mayHelp) this.drop(error);
      throw new RedisFailure(this.purpose, reasonOf(error as Error));
    } finally {
      this.calls--;
    }
  }

  /** Connects anew once no call is under way, as the address may lead elsewhere by now. */
  renew(): void {
    this.isSuspect = true;
  }

  /** Fails the calls that are under way. The next one connects anew. */
  drop(reason: unknown = new Error('its connection was lost')): void {
    const { link } = this;
    this.link = undefined;
    this.isSuspect = false;
    link?.client.disconnect();
    for (const abort of this.aborts) abort(reason as Error);
  }

  close(): void {
    this.closed = true;
    this.drop();
  }

  private open(): NonNullable<Connection['link']> {
    const client = this.createClient();
    // `connect` only says that the connection is closed. The event has the reason.
    let reason: unknown;
    client.on('error', (error) => (reason = error));
    const connected = client.connect().then(
      // A database that cannot be selected is an event only, and would leave us in database 0.
      () => (reason === undefined ? undefined : Promise.reject(reason)),
      (error: unknown) => Promise.reject(reason ?? error),
    );
    const link = { client, ready: this.within(CONNECT_MS, connected) };
    link.ready.catch((error: unknown) => this.link === link && this.drop(error));
    client.on('end', () => this.link === link && this.drop(reason));
    return link;
  }

  /** Ends with `work`, at the deadline, or when the connection is dropped. */
  private within<T>(ms: number, work: Promise<T>): Promise<T> {
    let abort!: (error: Error) => void;
    const abortable = new Promise<T>((resolve, reject) => {
      this.aborts.add((abort = reject));
      work.then(resolve, reject);
    });
    return deadline(abortable, ms, () => new Error(`no answer in ${ms} ms`)).finally(() =>
      this.aborts.delete(abort),
    );
  }
}

/** Only the text, since ioredis's own errors carry the command's arguments, and so keys and values. */
function reasonOf({ message, name }: Error): string {
  if (FORBIDDEN.test(message)) {
    return 'its user may not run one of the commands, or touch one of the keys, that the manual lists under "A restricted user"';
  }
  return (message || name)
    .replace(/(, with args beginning with| script: \w+, on @).*/s, '')
    .replace(/\.$/, '');
}
