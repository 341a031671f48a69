-- Walks the shortest of some indexes, newest first, for sessions that are in all of them and not in `excluded`.
-- Looks at a bounded number, so that writes never wait long. Returns where to go on, then positions and records.
-- With `last_key`, a record ends before that key. Quotes inside a string are escaped, so they cannot mislead.
local data, newest, oldest, wanted, excluded, last_key = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5], ARGV[6]
local indexes, sizes = {}, {}
for n = 7, #ARGV do
  local index = data .. 'index:' .. ARGV[n]
  table.insert(indexes, index)
  sizes[index] = redis.call('ZLEXCOUNT', index, oldest, newest)
end
table.sort(indexes, function(a, b) return sizes[a] < sizes[b] end)

local function matches(position)
  for n = 2, #indexes do
    if not redis.call('ZSCORE', indexes[n], position) then return false end
  end
  return excluded == '' or not redis.call('ZSCORE', data .. 'index:' .. excluded, position)
end

local stride = #indexes == 1 and excluded == '' and wanted or 1000
local positions = redis.call('ZREVRANGEBYLEX', indexes[1], newest, oldest, 'LIMIT', 0, stride)
local found = {positions[stride] or ''}
for _, position in ipairs(positions) do
  if matches(position) then
    table.insert(found, position)
    local record = redis.call('HGET', data .. 'sessions', string.match(position, ':0*(%d+)') or '')
    local cut = record and last_key ~= '' and string.find(record, last_key, 1, true)
    table.insert(found, cut and string.sub(record, 1, cut - 1) .. '}' or record)
    if #found > 2 * wanted then
      found[1] = position
      break
    end
  end
end
return found
