/* Why a call's result is not stored, where no warning says so. */
import type { NotStored } from './usage.js';

const because = (reason: string, remedy: string): NotStored => ({ reason, remedy });
const NOTHING = 'Nothing needs doing';

export const SWITCHED_OFF = because(
  'the cache is switched off',
  "Set `mode` to 'on', and leave `enabled` out",
);

/** For a load, by its `NoStoreReason`. */
export const REFUSALS = {
  disabled: SWITCHED_OFF,
  error: because(
    'it threw',
    'Errors are not cached. To remember "not found", return null and set `missingTtl`',
  ),
  timeout: because('it took longer than `loadTimeout`', 'Make it faster, or raise `loadTimeout`'),
  uncacheable: because(
    'the cache could not vouch for what it read, as before the catalog is read, after a write in its transaction, or where an inner call is uncached',
    'If this goes on, see the warnings and `getHealth()`',
  ),
  'arguments-changed': because(
    'its arguments changed before it had finished',
    'Give each call its own objects, and let the method change only copies of them',
  ),
  empty: because('its result was null or undefined', 'Set `missingTtl` to remember that'),
  unless: because('`unless` said so', NOTHING),
  'wrong-key': because(
    'none of its keys is the one that was asked for',
    'Check `key`, `by`, `primaryKey` and `alternateKeys`, and the case of the key',
  ),
  'option-failed': because(
    '`primaryKey`, `tags` or another function of its result threw',
    'See `onError`',
  ),
  'write-in-progress': because(
    'an open transaction had written what it read',
    'Keep transactions short',
  ),
  'written-during-load': because(
    'what it read was written while it ran',
    'Let it read less of what changes often',
  ),
  'transaction-failed': because('its transaction failed', NOTHING),
  expired: because(
    'a value that it was made from had expired',
    'Give the inner method a longer `ttl`',
  ),
  'not-admitted': because(
    'its ttl is 0, or it is heavier than `maxWeight`',
    'Raise the one or the other',
  ),
  'too-large': because(
    'it would take over an eighth of `maxMemory`',
    'Return less, or raise `maxMemory`',
  ),
};

/** For a call that skips the cache. */
export const SKIPS = {
  when: because('`when` said so', NOTHING),
  noVariant: because(
    '`vary` gave nothing, or threw',
    'Let it give a value for every caller whose results may be cached',
  ),
  inWriteMethod: because('a method with @CachePut or @CacheEvict called it', NOTHING),
  uncached: because('it was called inside `uncached`', NOTHING),
  alone: because('a load of the same key was under way, whose result it could not have', NOTHING),
  writesLate: because(
    'it writes to the database after it has returned',
    'Move the write to its caller',
  ),
};
