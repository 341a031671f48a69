-- Reads stretches of indexes. Arguments: the prefix of the data, how many positions to take from each stretch, and a list
-- with the index, the newest and the oldest bound of each. Returns for each its size, followed by its newest positions.
-- Both lists are JSON, which the client reads and writes far faster than thousands of single strings.
local data, wanted, found = ARGV[1], tonumber(ARGV[2]), {}
for n, stretch in ipairs(cjson.decode(ARGV[3])) do
  local index, newest, oldest = data .. 'index:' .. stretch[1], stretch[2], stretch[3]
  local positions = redis.call('ZREVRANGEBYLEX', index, newest, oldest, 'LIMIT', 0, wanted)
  local size = #positions < wanted and #positions or redis.call('ZLEXCOUNT', index, oldest, newest)
  table.insert(positions, 1, size)
  found[n] = positions
end
return cjson.encode(found)
