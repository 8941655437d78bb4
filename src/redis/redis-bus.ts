import { AsyncResource } from 'node:async_hooks';
import {
  type BusReceiver,
  type CacheBus,
  check,
  type Duration,
  oneOf,
  POSITIVE_DURATION,
  toMilliseconds,
} from '../adapter-api.js';
import { StreamConnection } from './stream-connection.js';
import { Stream } from './stream.js';
import { checkTarget, type RedisTarget } from './target.js';

export interface RedisBusOptions extends RedisTarget {
  /** How long memory is served without a sign that this instance is up to date. 2 s by default. */
  maxStaleness?: Duration;
  /** After `maxStaleness`, reads `'bypass'` memory (the default), or go on to `'serve'` it. */
  whenDisconnected?: 'bypass' | 'serve';
  /** About how many batches of writes the stream keeps for instances that must catch up. 10,000 by default. */
  maxLength?: number;
}

const BUS_OPTIONS = {
  maxStaleness: POSITIVE_DURATION,
  whenDisconnected: oneOf('bypass', 'serve'),
  maxLength: check(
    'a whole number above 0',
    (value) => Number.isInteger(value) && Number(value) > 0,
  ),
};

const LONGEST_PROOF_MS = 500;
/** A confirmation must last until the next has come, and Redis ends a wait up to 100 ms late. */
const PROOFS_PER_STALENESS = 4;

/** Sends a registry's writes to the other instances of its namespace, over a Redis stream. */
export function redisBus(options: RedisBusOptions): CacheBus {
  const checked = checkTarget('redisBus', options, BUS_OPTIONS);
  const { maxStaleness = 2000, whenDisconnected, maxLength = 10_000 } = checked;
  const ms = toMilliseconds(maxStaleness);
  const proofMs = Math.min(LONGEST_PROOF_MS, Math.ceil(ms / PROOFS_PER_STALENESS));
  const bus = {
    name: checked.namespace,
    maxStaleness: whenDisconnected === 'serve' ? Infinity : ms,
    // A registry that nobody started connects within some request, whose context must not stay.
    connect: AsyncResource.bind(
      (receiver: BusReceiver) =>
        new StreamConnection(new Stream(checked, maxLength), proofMs, receiver),
    ),
  };
  return bus;
}
