import { Script } from './script.js';

/*
 * A reader knows that it has missed nothing while the last entry that it read is still there. So
 * a writer whose payloads may not have arrived empties the stream. Every reader of every release
 * takes that for a gap, and Redis allows it when it is full.
 */

export const PAYLOAD = 'payload';
/** An entry that carries nothing, and only marks a place in the stream. */
export const MARK = 'mark';

/**
 * KEYS: the stream. ARGV: its length, a field, its value. Gives the entry's id.
 *
 * A Redis at its limit may take the readers' small proofs and still refuse a payload.
 */
export const APPEND = new Script(`
local id = redis.pcall('XADD', KEYS[1], 'MAXLEN', '~', ARGV[1], '*', ARGV[2], ARGV[3])
if type(id) == 'table' and ARGV[2] == '${PAYLOAD}' and string.find(id.err, 'OOM', 1, true) then
  redis.call('XTRIM', KEYS[1], 'MAXLEN', 0)
end
return id
`);

/**
 * KEYS: the stream, the proof. ARGV: the stream's length, how many entries to read, the reader's
 * position, the primary that it is from, and the primary that took this instance's payloads.
 * Gives the entries from the position on or, after a gap, the id of a new position.
 *
 * The first write is the proof: Redis refuses it wherever it would refuse a writer's entry.
 */
export const PROVE = new Script(`
local stream, length, count, position, readFrom, sentTo = KEYS[1], unpack(ARGV)
redis.call('SET', KEYS[2], primary, 'PX', 60000)
if sentTo ~= '' and sentTo ~= primary then redis.call('XTRIM', stream, 'MAXLEN', 0) end
if readFrom == primary then
  local entries = redis.call('XRANGE', stream, position, '+', 'COUNT', count)
  if entries[1] and entries[1][1] == position then return entries end
end
return redis.call('XADD', stream, 'MAXLEN', '~', length, '*', '${MARK}', '')
`);
