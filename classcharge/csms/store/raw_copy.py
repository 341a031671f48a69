"""Copies a site's hashes and logs byte for byte, whether they can be decoded or not."""

import os
from pathlib import Path

from classcharge.csms.store import generations
from classcharge.csms.store.client import Client
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.log_format import encode


async def copy_raw(client: Client, keys: Keys, path: Path) -> None:
    """As commands that `redis-cli --pipe` takes."""
    with path.open("wb") as file:
        async for found in generations.scan(client, "SCAN", pattern=f"{keys.data}*"):
            for key in found:
                match await client.call("TYPE", key):
                    case b"hash":
                        async for page in generations.scan(client, "HSCAN", key):
                            file.write(encode(b"HSET", key, *page) if page else b"")
                    case b"zset" if key.startswith(f"{keys.data}log:".encode()):
                        async for page in generations.log_pages(client, key):
                            file.write(encode(b"ZADD", key, *reversed(page)) if page else b"")
        file.flush()
        os.fsync(file)
