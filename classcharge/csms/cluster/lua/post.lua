-- Delivers messages from a live node to live nodes. Arguments: the root, the sender, then addresses and messages.
local root, sender = ARGV[1], ARGV[2]
local time = redis.call('TIME')
if tonumber(redis.call('ZSCORE', root .. 'nodes', sender) or 0) < time[1] * 1000 + time[2] / 1000 then
  return redis.error_reply('LAPSED this node has been given up for dead')
end
for n = 3, #ARGV, 2 do
  if redis.call('ZSCORE', root .. 'nodes', ARGV[n]) then
    redis.call('XADD', root .. 'inbox:' .. ARGV[n], '*', sender, ARGV[n + 1])
  end
end
