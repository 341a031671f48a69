-- For data that may lack its last writes. What is in force on the connectors counts as unknown, and the ids that
-- lost sessions may have had are skipped.
redis.call('HINCRBY', ARGV[1] .. 'counters', 'last_session_id', 1000)
redis.call('DEL', ARGV[1] .. 'table:connectors')
