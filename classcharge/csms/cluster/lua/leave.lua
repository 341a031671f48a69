-- Removes a node, and frees the leader lock if the node holds it.
local root, node = unpack(ARGV)
redis.call('ZREM', root .. 'nodes', node)
redis.call('HDEL', root .. 'digests', node)
redis.call('DEL', root .. 'inbox:' .. node)
if redis.call('HGET', root .. 'meta', 'leader') == node then redis.call('DEL', root .. 'lease') end
