-- Follows guard.lua when a writer starts or reconnects. Session ids go on from `last_id` at least. A loss is kept for
-- the next process to report, in the same write that hides it from the mark. Arguments 12 to 15.
local last_id, new_era, loss, now = unpack(ARGV, 12, 15)
local counters = ARGV[1] .. 'counters'
local counted = redis.call('HGET', counters, 'last_session_id')
if loss ~= '' then
  for _, id in ipairs(redis.call('HKEYS', ARGV[1] .. 'sessions')) do last_id = math.max(last_id, count(id)) end
  redis.call('ZADD', root .. 'losses', now, loss)
  redis.call('ZREMRANGEBYRANK', root .. 'losses', 0, -21)
end
if count(counted) < tonumber(last_id) then set_count(counters, 'last_session_id', last_id) end
if count(new_era) > era then
  era = count(new_era)
  set_count(root .. 'meta', 'era', era)
end
