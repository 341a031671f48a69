-- Refuses a write with a stale fencing token, generation or serial number. Returns nothing, and writes nothing, if the
-- store has not got as far as `era` and `commits`. Otherwise it counts `step` commits. Arguments 3 to 11.
local root, format, generation, fence, writer, serial, era, commits, step = unpack(ARGV, 3, 11)
if fence ~= '' and redis.call('GET', root .. 'lease') ~= fence then
  return redis.error_reply('FENCED this node no longer controls the site')
end
local meta = redis.call('HMGET', root .. 'meta', 'generation', 'writer', 'serial', 'era', 'commits')
if count(meta[4]) < count(era) or (count(meta[4]) == count(era) and count(meta[5]) < count(commits)) then
  return false
end
if not meta[1] then
  redis.call('HSET', root .. 'meta', 'format', format, 'generation', generation)
elseif meta[1] ~= generation then
  return redis.error_reply('REPLACED its data has been restored or upgraded since it was opened')
elseif meta[2] == writer and count(meta[3]) >= tonumber(serial) then
  return redis.error_reply('OVERTAKEN a later write has been applied')
end
era, commits = count(meta[4]), count(meta[5]) + step
redis.call('HSET', root .. 'meta', 'writer', writer, 'serial', serial, 'commits', string.format('%d', commits))
