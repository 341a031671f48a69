"""The commands that a user of an external server must be allowed."""

import logging

from classcharge.csms.store.client import Client, LuaScript
from classcharge.csms.store.keys import Keys
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_ALLOWED = LuaScript("allowed")

# Each has arguments of the right number, since the server looks for keys among them. None of them is run.
_FOR_A_COMMIT = (
    *("GET {}", "HGET {} f", "HMGET {} f", "HSET {} f v", "HDEL {} f", "SADD {} m"),
    *("ZADD {} 0 m", "ZREM {} m", "LPUSH {} v", "LTRIM {} 0 0"),
)
_FOR_THE_REST = (
    *("EVAL s 0", "EVALSHA s 0", "INFO", "PING", "TIME", "SCAN 0", "TYPE {}", "EXISTS {}", "PTTL {}", "SET {} v"),
    *("DEL {}", "UNLINK {}", "HGETALL {}", "HINCRBY {} f 1", "HKEYS {}", "HLEN {}", "HSCAN {} 0", "SMEMBERS {}"),
    *("LLEN {}", "LRANGE {} 0 0", "XADD {} * f v", "XREAD STREAMS {} 0", "XTRIM {} MINID 0", "ZCARD {}"),
    *("ZCOUNT {} 0 0", "ZLEXCOUNT {} - +", "ZRANGE {} 0 0", "ZRANGEBYSCORE {} 0 0", "ZREMRANGEBYRANK {} 0 0"),
    *("ZREVRANGEBYLEX {} + -", "ZSCORE {} m"),
)


async def check_permissions(client: Client, site_id: str) -> None:
    """Raises if a commit would be refused halfway, which Redis does not undo. Warns of anything else that is denied."""
    root, needed = Keys(site_id).root, (*_FOR_A_COMMIT, *_FOR_THE_REST)
    denied = [name.decode() for name in await client.run(_ALLOWED, *(each.format(f"{root}meta") for each in needed))]
    if not denied:
        return
    with_keys = {each.split()[0] for each in needed if "{}" in each}
    lacking = [f"~{root}*"] if with_keys <= set(denied) else [f"+{name.lower()}" for name in sorted(denied)]
    message = f"the user of the Redis store at {client.endpoint.address} needs {' '.join(lacking)} in its ACL"
    if any(each.split()[0] in denied for each in _FOR_A_COMMIT):
        raise UnavailableError(message)
    log.warning("%s", message)
