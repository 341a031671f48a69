-- Refuses a write with a stale fencing token, generation or serial number. Arguments 3 to 8; apply.lua follows.
local root, format, generation, fence, writer, serial = unpack(ARGV, 3, 8)
if fence ~= '' and redis.call('GET', root .. 'lease') ~= fence then
  return redis.error_reply('FENCED this node no longer controls the site')
end
local meta = redis.call('HMGET', root .. 'meta', 'generation', 'writer', 'serial')
if not meta[1] then
  redis.call('HSET', root .. 'meta', 'format', format, 'generation', generation)
elseif meta[1] ~= generation then
  return redis.error_reply('REPLACED its data has been restored or upgraded since it was opened')
elseif meta[2] == writer and tonumber(meta[3]) >= tonumber(serial) then
  return redis.error_reply('OVERTAKEN a later write has been applied')
end
redis.call('HSET', root .. 'meta', 'writer', writer, 'serial', serial)
