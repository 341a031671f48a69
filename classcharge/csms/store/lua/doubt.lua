-- For data that may lack its last writes. The ids that lost sessions may have had are skipped. What is in force on the
-- connectors counts as unknown, and their records move to a table of their own.
local doubted = ARGV[1]
local highest = count(redis.call('HGET', doubted .. 'counters', 'last_session_id'))
set_count(doubted .. 'counters', 'last_session_id', highest + 1000)
local rows = redis.call('HGETALL', doubted .. 'table:connectors')
for n = 1, #rows, 2 do redis.call('HSET', doubted .. 'table:doubted-connectors', rows[n], rows[n + 1]) end
if #rows > 0 then redis.call('SADD', doubted .. 'tables', 'doubted-connectors') end
redis.call('DEL', doubted .. 'table:connectors')
