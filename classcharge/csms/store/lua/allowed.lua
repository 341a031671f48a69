-- Returns those of the given commands that the user may not run. A server before Redis 7 cannot tell.
local denied = {}
for _, command in ipairs(redis.acl_check_cmd and ARGV or {}) do
  local words = {}
  for word in string.gmatch(command, '%S+') do table.insert(words, word) end
  local known, allowed = pcall(redis.acl_check_cmd, unpack(words))
  if known and not allowed then table.insert(denied, words[1]) end
end
return denied
