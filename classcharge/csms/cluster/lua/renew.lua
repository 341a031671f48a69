-- Says that a node is alive, and takes or extends the lease for it if it can.
local root, node, previous, joining, claim, standing, ttl_ms, read_up_to, digest = unpack(ARGV)
local time = redis.call('TIME')
local now_ms = time[1] * 1000 + math.floor(time[2] / 1000)

local gone = redis.call('ZRANGEBYSCORE', root .. 'nodes', '-inf', now_ms)
if joining == '1' then table.insert(gone, previous) end
-- A server that is out of memory refuses a script only at its first write, and only if that may use memory.
redis.call('HSET', root .. 'meta', 'renewed_at', now_ms)
for _, address in ipairs(gone) do
  redis.call('ZREM', root .. 'nodes', address)
  redis.call('HDEL', root .. 'digests', address)
  redis.call('DEL', root .. 'inbox:' .. address)
end
if joining == '0' and not redis.call('ZSCORE', root .. 'nodes', node) then return false end
redis.call('ZADD', root .. 'nodes', now_ms + ttl_ms, node)
redis.call('HSET', root .. 'digests', node, digest)
redis.call('XTRIM', root .. 'inbox:' .. node, 'MINID', read_up_to)

local lease = redis.call('GET', root .. 'lease')
if lease and lease ~= claim and redis.call('HGET', root .. 'meta', 'leader') == node then
  redis.call('DEL', root .. 'lease')  -- The node has abandoned it.
  lease = false
end
if not lease then
  -- A leader whose lease ran out may carry on only if nobody has had the site in between.
  local last = redis.call('HGET', root .. 'meta', 'last_lease') or claim
  if standing == 'candidate' or (standing == 'leader' and last == claim) then lease = claim end
end
if lease == claim then
  redis.call('SET', root .. 'lease', claim, 'PX', ttl_ms)
  redis.call('HSET', root .. 'meta', 'last_lease', claim, 'leader', node)
end
local leader = lease and redis.call('HGET', root .. 'meta', 'leader')
local nodes = redis.call('ZRANGE', root .. 'nodes', 0, -1)
local digests = redis.call('HMGET', root .. 'digests', unpack(nodes))
return {lease or '', leader or '', redis.call('PTTL', root .. 'lease'), nodes, digests}
