-- Ends a write that began with guard.lua. Returns how far the store has got.
return {era, commits, count(redis.call('HGET', ARGV[1] .. 'counters', 'last_session_id'))}
