-- Makes a generation the current one, unless anyone has used the store since `meta` read as arguments 4 to 6 say.
local root, format, generation = ARGV[1], ARGV[2], ARGV[3]
local meta = redis.call('HMGET', root .. 'meta', 'generation', 'writer', 'serial')
for n = 1, 3 do
  if (meta[n] or '') ~= ARGV[3 + n] then return 0 end
end
if redis.call('EXISTS', root .. 'lease') == 1 then return 0 end
redis.call('HSET', root .. 'meta', 'format', format, 'generation', generation, 'last_lease', 'replaced')
-- Argument 7 is the era that a restore begins. Earlier losses are then dealt with.
if ARGV[7] then
  redis.call('HSET', root .. 'meta', 'era', ARGV[7])
  redis.call('DEL', root .. 'losses')
end
return 1
