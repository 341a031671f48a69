-- A stored count, or 0 if it is missing or damaged. `count_from` in progress.py reads them alike.
local function count(text)
  return text and #text <= 15 and tonumber(string.match(text, '^%d+$') or 0) or 0
end

local function set_count(hash, field, number)
  redis.call('HSET', hash, field, string.format('%d', number))
end
