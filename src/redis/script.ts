import { createHash } from 'node:crypto';
import type { Client } from './clients.js';
import { list, text } from './replies.js';

/*
 * The replication id names one unbroken history of writes. A promotion or a restart gives a new
 * one, also to a server that was the primary before, so under the same id nothing has been lost.
 * The role is looked at because a replica can be set to take writes.
 */
const ON_A_PRIMARY = `
local replication = redis.call('INFO', 'replication')
if not string.find(replication, 'role:master', 1, true) then
  return redis.error_reply('READONLY The server is a replica')
end
local primary = string.match(replication, 'master_replid:(%w+)')
if not primary then return redis.error_reply('ERR INFO replication shows no master_replid') end
`;

export interface Answer {
  /** The identity of the primary that ran the script. */
  readonly primary: string;
  readonly reply: unknown;
}

/** Lua that runs only on a primary, has its identity in `primary`, and tells it to the caller. */
export class Script {
  private readonly source: string;
  private readonly hash: string;

  /** @param body - Returns a value other than nil, or an error reply. */
  constructor(body: string) {
    this.source = `${ON_A_PRIMARY}
local reply = (function() ${body} end)()
if type(reply) == 'table' and reply.err then return reply end
return { primary, reply }`;
    this.hash = createHash('sha1').update(this.source).digest('hex');
  }

  async run(client: Client, keys: readonly string[], args: readonly string[]): Promise<Answer> {
    // One array, as a batch may have more arguments than a call can take.
    const all = [...keys, ...args] as never;
    const answer = await client.evalsha(this.hash, keys.length, all).catch((error: Error) => {
      if (!error.message.startsWith('NOSCRIPT')) throw error;
      return client.eval(this.source, keys.length, all);
    });
    const [primary, reply] = list(answer, 2);
    return { primary: text(primary, /^\w+$/), reply };
  }
}
