"""The same demo under FIFS, in a process of its own."""

import asyncio
import json
import subprocess
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

from classcharge.errors import ClassChargeError


@asynccontextmanager
async def fifs_baseline(*overrides: str) -> AsyncIterator[Callable[[], Awaitable[dict[str, Any]]]]:
    """Gives a function that waits for its report."""
    command = [sys.executable, "-P", "-m", "classcharge", *sys.argv[1:], *overrides, "--policy=fifs", "--twin"]
    pipe = subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    )
    assert process.stdin and process.stdout and process.stderr
    outputs = asyncio.gather(process.stdout.read(), process.stderr.read())

    async def report() -> dict[str, Any]:
        printed, complaints = await asyncio.shield(outputs)
        if await process.wait():
            raise ClassChargeError(f"the run under FIFS failed: {complaints.decode().strip().rpartition(chr(10))[2]}")
        return dict(json.loads(printed))

    try:
        yield report
    finally:
        process.stdin.close()  # It stops when this ends, which also happens if we are killed.
        await outputs
        await process.wait()
