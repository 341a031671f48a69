-- Says that a node is alive, and takes or extends the leader lock for it if it can.
local root, node, previous, joining, token, role, ttl_ms, read_up_to, digest = unpack(ARGV)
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
-- The last message that was read goes too, since it may name a driver who is being erased.
local read_ms, read_number = string.match(read_up_to, '(%d+)-?(%d*)')
redis.call('XTRIM', root .. 'inbox:' .. node, 'MINID', read_ms .. '-' .. (tonumber(read_number) or 0) + 1)

local holder = redis.call('GET', root .. 'lease')
if holder and holder ~= token and redis.call('HGET', root .. 'meta', 'leader') == node then
  redis.call('DEL', root .. 'lease')  -- The node has released it.
  holder = false
end
if not holder then
  -- A leader whose lock expired may carry on only if nobody has had the site in between.
  local last = redis.call('HGET', root .. 'meta', 'last_lease') or token
  if role == 'candidate' or (role == 'leader' and last == token) then holder = token end
end
if holder == token then
  redis.call('SET', root .. 'lease', token, 'PX', ttl_ms)
  redis.call('HSET', root .. 'meta', 'last_lease', token, 'leader', node)
end
local leader = holder and redis.call('HGET', root .. 'meta', 'leader')
local nodes = redis.call('ZRANGE', root .. 'nodes', 0, -1)
local digests = redis.call('HMGET', root .. 'digests', unpack(nodes))
return {holder or '', leader or '', redis.call('PTTL', root .. 'lease'), nodes, digests}
