import type { Redis } from 'ioredis';
import { type Client, copyOf, modelOf } from './clients.js';
import { Connection } from './connection.js';
import { Sentinels } from './sentinels.js';
import type { RedisTarget } from './target.js';

/** Our connections to whichever server is a target's primary. */
export class Primary<Role extends string> {
  private readonly connections = new Map<Role, Connection>();
  private readonly sentinels: Sentinels | undefined;

  /** @param roles - Each gets a connection of its own. */
  constructor(target: RedisTarget, purpose: string, roles: readonly Role[]) {
    const model = modelOf(target);
    const { sentinels, Connector } = (model as Redis).options;
    if (sentinels && !Connector) {
      this.sentinels = new Sentinels(model as Redis, purpose, () => {
        const reason = new Error('Sentinel has named another primary');
        for (const connection of this.connections.values()) connection.drop(reason);
      });
    }
    const createClient = (): Client => this.sentinels?.createClient() ?? copyOf(model);
    for (const role of roles) this.connections.set(role, new Connection(purpose, createClient));
  }

  /** Goes to the primary that was named last, also while no Sentinel answers. */
  async call<T>(
    role: Role,
    timeoutMs: number,
    commands: (client: Client) => Promise<T>,
  ): Promise<T> {
    if (this.sentinels?.havePrimary === false) await this.sentinels.vouch(-Infinity);
    return (this.connections.get(role) as Connection).call(timeoutMs, commands);
  }

  /**
   * A time, by `performance.now()`, at which nothing said that calls go to a replaced primary.
   * It is at most `maxAgeMs` before this call. Rejects if there are Sentinels and none answers.
   */
  vouch(maxAgeMs: number): Promise<number> | number {
    const now = performance.now();
    return this.sentinels?.vouch(now - maxAgeMs) ?? now;
  }

  /** For when the connections have met different servers: each finds the address's present one. */
  renew(): void {
    for (const connection of this.connections.values()) connection.renew();
  }

  close(): void {
    this.sentinels?.close();
    for (const connection of this.connections.values()) connection.close();
  }
}
