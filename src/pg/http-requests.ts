import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { type DatabaseHost, obstacle } from '../adapter-api.js';
import { PG_REASONS } from './reasons.js';

/** Where `fetch`, `http` and `http2` tell of a request, in its caller's context. */
const CHANNELS = [
  'undici:request:create',
  'http.client.request.created',
  'http.client.request.start',
  'http2.client.stream.created',
];

/** A load that reads the database may read an API as well, and no write would tell of a change there. */
export class HttpRequests {
  constructor(private readonly host: DatabaseHost) {}

  open(): void {
    this.close();
    for (const name of CHANNELS) subscribe(name, this.onRequest);
  }

  close(): void {
    for (const name of CHANNELS) unsubscribe(name, this.onRequest);
  }

  private readonly onRequest = (): void =>
    this.host.currentLoad()?.add(obstacle(PG_REASONS.makesRequest));
}
