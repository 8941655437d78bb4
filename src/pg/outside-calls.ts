import { type Channel, channel } from 'node:diagnostics_channel';
import { type DatabaseHost, obstacle } from '../adapter-api.js';
import { PG_REASONS } from './reasons.js';

const traced = (library: string, ...names: string[]): string[] =>
  names.map((name) => `tracing:${library}:${name}:start`);

/** Where libraries tell of a call to another server, in its caller's context. */
const CHANNELS: Record<string, readonly string[]> = {
  'an HTTP request': [
    'undici:request:create',
    'http.client.request.created',
    'http.client.request.start',
    'http2.client.stream.created',
  ],
  'a call to Redis': [
    ...traced('ioredis', 'command', 'batch', 'connect'),
    ...traced('node-redis', 'command', 'batch'),
  ],
  'a call to MongoDB': traced(
    'mongoose',
    'query',
    'aggregate',
    'cursor:next',
    'model:save',
    'model:insertMany',
    'model:bulkWrite',
  ),
  'a call to MySQL': traced('mysql2', 'query', 'execute', 'pool:connect'),
};

/** Kept for good. Once Node 20 has collected a channel, it may forget the next one of that name. */
const KEPT = Object.entries(CHANNELS).map(
  ([call, names]) => [call, names.map((name) => channel(name))] as const,
);

/** A load that reads the database may ask another server as well, and no write would tell of a change there. */
export class OutsideCalls {
  private readonly listeners: readonly (readonly [Channel, () => void])[];

  constructor(host: DatabaseHost) {
    this.listeners = KEPT.flatMap(([call, channels]) => {
      const made = obstacle(PG_REASONS.makesCall(call));
      return channels.map((each) => [each, (): void => host.currentLoad()?.add(made)] as const);
    });
  }

  open(): void {
    this.close();
    for (const [each, listener] of this.listeners) each.subscribe(listener);
  }

  close(): void {
    for (const [each, listener] of this.listeners) each.unsubscribe(listener);
  }
}
