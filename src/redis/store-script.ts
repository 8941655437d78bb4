/*
 * The store's three operations, each atomic. KEYS[1] is the log, and the other keys start with it.
 * ARGV holds the operation, the instance's id, the lease in ms, and then JSON; payloads follow.
 *
 *   log          sorted set: when each name was last written, and under '' how far back that is known
 *   log:n:NAME   a token, which a write of the name deletes
 *   log:v:NAME   hash: an entry's payload, and the token of each of its names when it was stored
 *   log:a:NAME   the primary name that an alternate key leads to
 *   log:l:NAME   the instance that is loading the key
 *
 * Whatever Redis evicts, the result is a miss: an entry counts only while all its tokens are there,
 * and a new log knows nothing of the time before it.
 */
export const STORE_SCRIPT = `
local log, operation, owner, leaseMs, items = KEYS[1], ARGV[1], ARGV[2], ARGV[3], cjson.decode(ARGV[4])
local LOG_MS, LOG_SIZE = 600000, 100000
local function key(kind, name) return log .. ':' .. kind .. ':' .. name end
local function text(number) return string.format('%.0f', number) end

-- Microseconds that never repeat or run back while the log exists. 'now' is the latest given out.
local time = redis.call('TIME')
local now = math.max(time[1] * 1000000 + time[2], (tonumber(redis.call('ZSCORE', log, 'now')) or 0) + 1)

local function tick()
  redis.call('ZADD', log, 'NX', text(now), '')
  redis.call('ZADD', log, text(now), 'now')
  redis.call('PEXPIRE', log, LOG_MS)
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
    local primary = redis.call('GET', key('a', name))
    found = primary and entryAt(primary)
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
  local tokens, ttl = {}, text(entry.ttl)
  for _, name in ipairs(entry.names) do
    local token = key('n', name)
    redis.call('SET', token, owner .. text(now), 'NX', 'PX', ttl)
    if redis.call('PTTL', token) < entry.ttl then redis.call('PEXPIRE', token, ttl) end
    tokens[name] = redis.call('GET', token)
  end
  local primary = entry.keyNames[1]
  redis.call('DEL', key('v', primary))
  redis.call('HSET', key('v', primary), 'payload', payload, 'tokens', cjson.encode(tokens))
  redis.call('PEXPIRE', key('v', primary), ttl)
  for i = 2, #entry.keyNames do redis.call('SET', key('a', entry.keyNames[i]), primary, 'PX', ttl) end
end

if operation == 'read' then
  tick()
  local answers = { text(now) }
  for i, item in ipairs(items) do
    -- A key of the wrong type is corrupt data, which must cost one miss and not the whole batch.
    local sound, answer = pcall(read, item.name, item.wants)
    answers[i + 1] = sound and answer or { '', 0 }
  end
  return answers
elseif operation == 'write' then
  for i, item in ipairs(items) do
    if item.entry and not isOvertaken(item.entry) then store(item.entry, ARGV[4 + i]) end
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
`;
