-- All that may have changed during a copy, as of one instant: the tables, the open sessions, and the sessions saved
-- with an end since the counter stood at ARGV[2]. Returns nothing if those are more than the list remembers.
-- The highest session id comes last, or -1 if its counter is missing or damaged.
local data = ARGV[1]
local ended = count(redis.call('HGET', data .. 'counters', 'ended')) - count(ARGV[2])
if ended < 0 or ended > redis.call('LLEN', data .. 'ended') then return false end
local ids = ended > 0 and redis.call('LRANGE', data .. 'ended', 0, ended - 1) or {}
for _, position in ipairs(redis.call('ZRANGE', data .. 'index:open', 0, -1)) do
  table.insert(ids, string.match(position, ':0*(%d+)') or position)
end
local sessions, tables = {}, {}
for n, id in ipairs(ids) do sessions[n] = {id, redis.call('HGET', data .. 'sessions', id)} end
for n, name in ipairs(redis.call('SMEMBERS', data .. 'tables')) do
  tables[n] = {name, redis.call('HGETALL', data .. 'table:' .. name)}
end
local last_id = count(redis.call('HGET', data .. 'counters', 'last_session_id'))
return {sessions, tables, last_id > 0 and last_id or -1}
