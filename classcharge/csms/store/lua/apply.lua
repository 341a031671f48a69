-- Applies changes. Arguments: the prefix of the data, the position of the first change, ..., the changes.
local data = ARGV[1]
local apply = {}

function apply.put(name, key, value)
  redis.call('SADD', data .. 'tables', name)
  redis.call('HSET', data .. 'table:' .. name, key, value)
  return 3
end

function apply.delete(name, key)
  redis.call('HDEL', data .. 'table:' .. name, key)
  return 2
end

function apply.append(log, key, at, entry)
  redis.call('ZADD', data .. 'log:' .. log .. ':' .. key, at, entry)
  if redis.call('ZADD', data .. 'log-keys:' .. log, 'LT', at, key) == 1 then
    redis.call('SADD', data .. 'logs', log)
  end
  return 4
end

function apply.remove(log, key, first, last)
  local entries = data .. 'log:' .. log .. ':' .. key
  local before, found = redis.call('ZCOUNT', entries, '-inf', '(' .. first), redis.call('ZCOUNT', entries, first, last)
  if found > 0 then redis.call('ZREMRANGEBYRANK', entries, before, before + found - 1) end
  if redis.call('EXISTS', entries) == 0 then redis.call('ZREM', data .. 'log-keys:' .. log, key) end
  return 4
end

-- The first 13 bytes are the serial number: see changes.py.
function apply.rewrite(log, key, at, entry)
  local entries = data .. 'log:' .. log .. ':' .. key
  for _, old in ipairs(redis.call('ZRANGEBYSCORE', entries, at, at)) do
    if old ~= entry and string.sub(old, 1, 13) == string.sub(entry, 1, 13) then
      redis.call('ZADD', entries, at, entry)
      redis.call('ZREM', entries, old)
    end
  end
  return 4
end

function apply.revise()
  set_count(data .. 'counters', 'revisions', count(redis.call('HGET', data .. 'counters', 'revisions')) + 1)
  return 0
end

-- A session's index entries: its position, its key, and the indexes that hold it.
local function listing(id, record)
  local session = cjson.decode(record)
  local start = math.min(math.max(tonumber(session.started_at) or 0, 0), 9999999999)
  local flagged = type(session.flags) == 'table' and #session.flags > 0
  local indexes = {'all', flagged and 'flagged' or 'clean', 'charger:' .. tostring(session.charger_id)}
  local open = type(session.ended_at) ~= 'number'
  if open then table.insert(indexes, 'open') end
  if type(session.token) == 'string' then table.insert(indexes, 'token:' .. session.token) end
  return {position = string.format('%017.6f:%010d', start, id), key = tostring(session.key), open = open, unpack(indexes)}
end

local function same(old, new)
  for n = 1, math.max(#old, #new) do
    if old[n] ~= new[n] then return false end
  end
  return old.position == new.position and old.key == new.key
end

local function unlist(id, old)
  for _, index in ipairs(old) do redis.call('ZREM', data .. 'index:' .. index, old.position) end
  if redis.call('HGET', data .. 'session-keys', old.key) == id then
    redis.call('HDEL', data .. 'session-keys', old.key)
  end
end

local function keep_highest(hash, field, id)
  if tonumber(id) > count(redis.call('HGET', hash, field)) then redis.call('HSET', hash, field, id) end
end

local function list(id, new)
  for _, index in ipairs(new) do redis.call('ZADD', data .. 'index:' .. index, 0, new.position) end
  keep_highest(data .. 'session-keys', new.key, id)
  keep_highest(data .. 'counters', 'last_session_id', id)
end

-- True if both are open and listed alike, as after nearly every meter value. It saves decoding them: all that a listing
-- depends on comes before the energy, except for the flags. Quotes inside a string are escaped, so they cannot mislead.
local function same_open_listing(before, record)
  local head = string.sub(record, 1, string.find(record, ',"energy_kwh":', 1, true) or 0)
  local function clean(text) return string.find(text, ',"flags":[]', #head, true) ~= nil end
  return string.find(head, ',"ended_at":null,', 1, true) and string.sub(before, 1, #head) == head
    and clean(before) == clean(record)
end

function apply.session(id, record)
  local before = redis.call('HGET', data .. 'sessions', id)
  if before and same_open_listing(before, record) then
    redis.call('HSET', data .. 'sessions', id, record)
    return 2
  end
  local readable, old = pcall(listing, id, before)
  local new = listing(id, record)
  redis.call('HSET', data .. 'sessions', id, record)
  if not (readable and same(old, new)) then
    if readable then unlist(id, old) end
    -- A damaged record does not say where it was listed.
    if before then unlist(id, {position = new.position, key = new.key, 'open', 'flagged', 'clean'}) end
    list(id, new)
  end
  if not new.open then
    -- For a backup that is under way: see snapshot.lua.
    set_count(data .. 'counters', 'ended', count(redis.call('HGET', data .. 'counters', 'ended')) + 1)
    redis.call('LPUSH', data .. 'ended', id)
    redis.call('LTRIM', data .. 'ended', 0, 19999)
  end
  return 2
end

function apply.remove_session(id)
  local readable, old = pcall(listing, id, redis.call('HGET', data .. 'sessions', id))
  if readable then unlist(id, old) end
  redis.call('HDEL', data .. 'sessions', id)
  return 1
end

local at = tonumber(ARGV[2])
while at <= #ARGV do
  at = at + 1 + apply[ARGV[at]](unpack(ARGV, at + 1, at + 4))
end
