import { Script } from './script.js';

/*
 * The store's three operations, each atomic. KEYS[1] is the log, and the other keys start with it.
 * ARGV holds the operation, the instance's id, the lease in ms, the primary that the instance last
 * met, and then JSON; payloads follow.
 *
 *   log          sorted set: when each name was last written, and under '' how far back that is known
 *   log:n:NAME   a token, which a write of the name deletes
 *   log:n:primary  one more token of each entry: the identity of the primary that stored it
 *   log:v:NAME   hash: an entry's payload, and the token of each of its names when it was stored
 *   log:a:NAME   the primary name that an alternate key leads to
 *   log:l:NAME   the instance that is loading the key
 *
 * Whatever Redis evicts, the result is a miss: an entry counts only while all its tokens are there,
 * and a new log knows nothing of the time before it.
 */
export const STORE_SCRIPT = new Script(`
local log, operation, owner, leaseMs, lastMet = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local items = cjson.decode(ARGV[5])
local LOG_MS, LOG_SIZE = 600000, 100000
local function key(kind, name) return log .. ':' .. kind .. ':' .. name end
local function text(number) return string.format('%.0f', number) end

-- Which keys an entry needs is known only here, so they cannot be declared. While a Cluster moves
-- the slot they are on two nodes, and each refuses a command for several keys of which one is absent.
local whole = redis.pcall('EXISTS', log, log .. ':absent')
if type(whole) == 'table' then
  if not string.find(whole.err, 'cluster') and not string.find(whole.err, 'slot') then return whole end
  return redis.error_reply('UNAVAILABLE The Cluster is moving the slot of its keys, or is down')
end

-- Microseconds that never repeat or run back while the log exists. 'now' is the latest given out.
local time = redis.call('TIME')
local now = math.max(time[1] * 1000000 + time[2], (tonumber(redis.call('ZSCORE', log, 'now')) or 0) + 1)

-- Gives the name's token, which is made if need be and lasts at least this long.
local function keep(name, fresh, ms)
  local token = key('n', name)
  local present = redis.call('GET', token)
  if not present then redis.call('SET', token, fresh, 'PX', text(ms))
  elseif redis.call('PTTL', token) < ms then redis.call('PEXPIRE', token, text(ms)) end
  return present or fresh
end

local function tick()
  redis.call('ZADD', log, 'NX', text(now), '')
  redis.call('ZADD', log, text(now), 'now')
  redis.call('PEXPIRE', log, LOG_MS)
  keep('primary', primary, LOG_MS)
end

-- Removals may have been lost with the former primary. Entries of the first release lack its token,
-- but have that of '*', and loads that are under way began before the log's new horizon.
if (redis.call('GET', key('n', 'primary')) or primary) ~= primary then
  redis.call('DEL', key('n', '*'), key('n', 'primary'))
  redis.call('ZADD', log, text(now), '')
  tick()
end

local function entryAt(name)
  local entry = redis.call('HMGET', key('v', name), 'payload', 'tokens')
  if not entry[1] then return nil end
  local readable, tokens = pcall(cjson.decode, entry[2])
  if not readable or type(tokens) ~= 'table' then return nil end
  for other, token in pairs(tokens) do
    if redis.call('GET', key('n', other)) ~= token then return nil end
  end
  return { entry[1], redis.call('PTTL', key('v', name)) }
end

local function read(name, wants)
  if wants == 'time' then return {} end
  local found = entryAt(name)
  if not found then
    local own = redis.call('GET', key('a', name))
    found = own and entryAt(own)
  end
  if found or wants == 'value' then return found or {} end
  redis.call('SET', key('l', name), owner, 'NX', 'PX', leaseMs)
  return redis.call('GET', key('l', name)) == owner and {} or { 0 }
end

local function isOvertaken(entry)
  local horizon = tonumber(redis.call('ZSCORE', log, ''))
  if not horizon or horizon > entry.since then return true end
  for _, name in ipairs(entry.names) do
    if (tonumber(redis.call('ZSCORE', log, name)) or 0) > entry.since then return true end
  end
  return false
end

local function store(entry, payload)
  -- Nothing but a SET may be the first write, or the script would go on when memory is full.
  local ttl, own = text(entry.ttl), entry.keyNames[1]
  redis.call('SET', key('n', 'primary'), primary, 'NX', 'PX', LOG_MS)
  local tokens = { primary = keep('primary', primary, entry.ttl) }
  for _, name in ipairs(entry.names) do tokens[name] = keep(name, owner .. text(now), entry.ttl) end
  redis.call('DEL', key('v', own))
  redis.call('HSET', key('v', own), 'payload', payload, 'tokens', cjson.encode(tokens))
  redis.call('PEXPIRE', key('v', own), ttl)
  for i = 2, #entry.keyNames do redis.call('SET', key('a', entry.keyNames[i]), own, 'PX', ttl) end
end

if operation == 'read' then
  tick()
  local answers = { text(now) }
  for i, item in ipairs(items) do
    -- A key of the wrong type is corrupt data, which must cost one miss and not the whole batch.
    local sound, answer = pcall(read, item.name, item.wants)
    if not sound and not string.find(type(answer) == 'table' and answer.err or answer, 'WRONGTYPE') then error(answer) end
    answers[i + 1] = sound and answer or { '', 0 }
  end
  return answers
elseif operation == 'write' then
  for i, item in ipairs(items) do
    -- Another primary has another clock, by which the start of a load says nothing.
    if item.entry and lastMet == primary and not isOvertaken(item.entry) then store(item.entry, ARGV[5 + i]) end
    if redis.call('GET', key('l', item.name)) == owner then redis.call('DEL', key('l', item.name)) end
  end
else
  -- Deleting comes first: Redis lets a script that has begun to write go on when memory is full.
  for _, name in ipairs(items) do redis.call('DEL', key('n', name), key('v', name), key('a', name), key('l', name)) end
  tick()
  for _, name in ipairs(items) do redis.call('ZADD', log, text(now), name) end
  local horizon = now - LOG_MS * 1000
  local surplus = redis.call('ZCARD', log) - LOG_SIZE
  if surplus > 0 then
    horizon = math.max(horizon, tonumber(redis.call('ZRANGE', log, surplus, surplus, 'WITHSCORES')[2]))
  end
  if horizon > tonumber(redis.call('ZSCORE', log, '')) then
    redis.call('ZREMRANGEBYSCORE', log, '-inf', text(horizon))
    redis.call('ZADD', log, text(horizon), '', text(now), 'now')
  end
end
return 0
`);
