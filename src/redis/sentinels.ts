import type { Redis, RedisOptions } from 'ioredis';
import { backgroundTimer, ignore, type Timer, waitBriefly } from '../adapter-api.js';
import { type Client, copyOf } from './clients.js';
import { Connection, RedisFailure } from './connection.js';
import { digits, fields, list, text } from './replies.js';

const POLL_MS = 250;
const ANSWER_MS = 2000;
/** How long the other Sentinels are waited for once one has answered. */
const GRACE_MS = 25;

interface Address {
  readonly host: string;
  readonly port: number;
  readonly family?: number;
}

/** What one Sentinel last said. */
interface View {
  /** Each failover raises it, so the highest is the newest word. */
  readonly epoch: number;
  readonly primary: Address;
  readonly peers: readonly Address[];
  readonly askedAt: number;
}

interface Sentinel {
  readonly connection: Connection;
  view?: View;
  asking?: Promise<void>;
}

/**
 * Follows which server the Sentinels call the primary. ioredis asks them only when it connects,
 * and one after the other. But a replaced primary goes on taking writes for ten seconds or more,
 * and only they know that it has been replaced.
 */
export class Sentinels {
  private primary: Address | undefined;
  /** When the question was asked whose answer named `primary`, by `performance.now()`. */
  private namedAt = -Infinity;
  private readonly known = new Map<string, Sentinel>();
  private readonly configured: readonly Address[];
  private readonly poll: Timer;
  private closed = false;

  constructor(
    private readonly model: Redis,
    private readonly purpose: string,
    private readonly onMove: () => void,
  ) {
    this.configured = (model.options.sentinels ?? []).map(({ host, port, family }) => ({
      host: host || '127.0.0.1',
      port: port || 26379,
      family,
    }));
    this.meet(this.configured);
    this.poll = backgroundTimer(() => {
      this.askAll().catch(ignore);
      this.poll.refresh();
    }, POLL_MS);
  }

  get havePrimary(): boolean {
    return this.primary !== undefined;
  }

  /** A client for the primary that was named last. */
  createClient(): Client {
    const { enableTLSForSentinelMode, tls } = this.model.options;
    return this.clientFor(this.primary as Address, {
      tls: enableTLSForSentinelMode ? tls : undefined,
    });
  }

  /** When a Sentinel last named the primary. Asks anew, unless that was at or after `notBefore`. */
  async vouch(notBefore: number): Promise<number> {
    while (this.namedAt < notBefore || !this.havePrimary) await this.askAll();
    return this.namedAt;
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.poll);
    for (const { connection } of this.known.values()) connection.close();
  }

  private async askAll(): Promise<void> {
    const asks = [...this.known.values()].map(
      (sentinel) =>
        (sentinel.asking ??= this.ask(sentinel).finally(() => (sentinel.asking = undefined))),
    );
    await Promise.any(asks).catch(({ errors }: AggregateError) => {
      const { reason } = errors.at(-1) as RedisFailure;
      throw new RedisFailure(this.purpose, `no Sentinel names the primary (${reason})`);
    });
    await waitBriefly(Promise.allSettled(asks), GRACE_MS);
    if (!this.closed) this.conclude();
  }

  private async ask(sentinel: Sentinel): Promise<void> {
    const { name = '', updateSentinels } = this.model.options;
    const askedAt = performance.now();
    try {
      sentinel.view = await sentinel.connection.call(ANSWER_MS, async (client) => {
        // `MASTER` has the epoch, but shows the old address until the whole failover is over.
        const [state, address, peers] = await Promise.all([
          client.call('SENTINEL', 'MASTER', name),
          client.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name),
          updateSentinels ? client.call('SENTINEL', 'SENTINELS', name) : [],
        ]);
        const [host, port] = list(address, 2);
        return {
          epoch: digits(fields(state).get('config-epoch')),
          primary: this.reachable(host, port),
          peers: list(peers)
            .map(fields)
            .filter((peer) => !text(peer.get('flags')).includes('disconnected'))
            .map((peer) => this.reachable(peer.get('ip'), peer.get('port'))),
          askedAt,
        };
      });
    } catch (error) {
      sentinel.view = undefined;
      throw error;
    }
  }

  private conclude(): void {
    const views = [...this.known.values()].flatMap(({ view }) => view ?? []);
    const [newest] = views.sort((a, b) => b.epoch - a.epoch || b.askedAt - a.askedAt);
    if (newest === undefined) return;
    const former = this.primary;
    // Sentinels may have different names for one server. Within an epoch, any of them will do.
    const isStillNamed = views.some(
      ({ epoch, primary }) => former && epoch === newest.epoch && idOf(primary) === idOf(former),
    );
    this.namedAt = Math.max(...views.map(({ askedAt }) => askedAt));
    if (!isStillNamed) this.primary = newest.primary;
    if (!isStillNamed && former) this.onMove();
    this.meet([...this.configured, ...views.flatMap(({ peers }) => peers)]);
  }

  /** Takes up these Sentinels, and lets go of any other that does not answer. */
  private meet(addresses: readonly Address[]): void {
    const wanted = new Map(addresses.map((address) => [idOf(address), address]));
    for (const [id, { view, connection }] of this.known) {
      if (wanted.delete(id) || view !== undefined) continue;
      connection.close();
      this.known.delete(id);
    }
    for (const [id, address] of wanted) {
      const connection = new Connection(this.purpose, () => this.sentinelClient(address));
      this.known.set(id, { connection });
    }
  }

  private sentinelClient(address: Address): Client {
    const {
      sentinelUsername: username,
      sentinelPassword: password,
      sentinelTLS: tls,
    } = this.model.options;
    return this.clientFor(address, { username, password, tls, db: 0, enableReadyCheck: false });
  }

  private clientFor({ host, port, family }: Address, options: RedisOptions): Client {
    family ??= this.model.options.family;
    return copyOf(this.model, { ...options, host, port, family, path: undefined });
  }

  /** An address that a Sentinel gave, as the user's `natMap` turns it. */
  private reachable(host: unknown, port: unknown): Address {
    const address = { host: text(host), port: digits(port) };
    const { natMap } = this.model.options;
    const id = idOf(address);
    return (typeof natMap === 'function' ? natMap(id) : natMap?.[id]) ?? address;
  }
}

function idOf({ host, port }: Address): string {
  return `${host}:${port}`;
}
