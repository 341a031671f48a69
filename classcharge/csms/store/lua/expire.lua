-- Removes a bounded number of a log's entries from before an instant. Returns 0 once there are none.
local data, log, before = ARGV[1], ARGV[2], '(' .. ARGV[3]
local keys = redis.call('ZRANGEBYSCORE', data .. 'log-keys:' .. log, '-inf', before, 'LIMIT', 0, 20)
for _, key in ipairs(keys) do
  local entries = data .. 'log:' .. log .. ':' .. key
  local old = math.min(redis.call('ZCOUNT', entries, '-inf', before), 2000)
  if old > 0 then redis.call('ZREMRANGEBYRANK', entries, 0, old - 1) end
  local oldest = redis.call('ZRANGE', entries, 0, 0, 'WITHSCORES')[2]
  if oldest then
    redis.call('ZADD', data .. 'log-keys:' .. log, oldest, key)
  else
    redis.call('ZREM', data .. 'log-keys:' .. log, key)
  end
end
return #keys
