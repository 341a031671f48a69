-- Walks the shortest of some indexes, newest first, for sessions that are in all of them and not in `excluded`.
-- Looks at a bounded number, so that writes never wait long. Returns where to go on, then positions and records.
-- With `only_summaries` it returns no position, and one JSON list of the records from `started_at` up to `stopped`.
local data, newest, oldest, wanted, excluded, only_summaries = unpack(ARGV, 1, 6)
wanted = tonumber(wanted)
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

local unfiltered = #indexes == 1 and excluded == ''
local stride = unfiltered and wanted or 1000
local positions = redis.call('ZREVRANGEBYLEX', indexes[1], newest, oldest, 'LIMIT', 0, stride)
local resume, found, ids, taken = positions[stride] or '', {}, {}, 0
for _, position in ipairs(positions) do
  if unfiltered or matches(position) then
    taken = taken + 1
    found[taken], ids[taken] = position, string.match(position, ':0*(%d+)') or ''
    if taken == wanted then
      resume = position
      break
    end
  end
end
local records = taken > 0 and redis.call('HMGET', data .. 'sessions', unpack(ids)) or {}
if only_summaries == '' then return {resume, found, records} end

-- Quotes inside a string are escaped, so they cannot mislead. A record that is damaged gives text that is no JSON.
for n = 1, taken do
  local record = records[n] or ''
  local first = string.find(record, '"started_at":', 1, true)
  local last = first and string.find(record, ',"stopped":', first, true)
  records[n] = first and string.sub(record, first, (last or #record) - 1) or '?'
end
return {resume, {}, {taken > 0 and '[{' .. table.concat(records, '},{') .. '}]' or '[]'}}
