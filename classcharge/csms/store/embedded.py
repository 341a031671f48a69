"""Runs Valkey or Redis as a child process, for a site without an external server."""

import asyncio
import fcntl
import logging
import os
import signal
from asyncio.subprocess import DEVNULL, PIPE, STDOUT, Process
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, aclosing, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import IO

from classcharge.clock import Clock
from classcharge.config.store import StoreAddress, StoreSettings
from classcharge.csms.store import log_files
from classcharge.csms.store.client import Client
from classcharge.csms.store.endpoint import Endpoint
from classcharge.csms.store.losses import SALVAGE
from classcharge.csms.store.program import server_program
from classcharge.errors import InputError, UnavailableError, os_error_as

log = logging.getLogger(__name__)

_OPTIONS = {
    "port": "0",
    "unixsocket": "valkey.sock",
    "unixsocketperm": "600",
    "appendonly": "yes",
    # Snapshots are in a format that differs between servers and versions. Plain commands are read by all of them.
    "aof-use-rdb-preamble": "no",
    # A torn tail is cut off before the start. The server would also drop all that follows a damaged length.
    "aof-load-truncated": "no",
    "save": "",
    "loglevel": "warning",
    "set-proc-title": "no",
    # Small sorted sets, such as the samples of a session, take less than half the memory when they are packed.
    "zset-max-listpack-entries": "1024",
    "zset-max-listpack-value": "128",
}
_KILL_AT_END_OF_INPUT = 'read _; kill -s KILL -- "-$1"'


class FolderInUseError(UnavailableError):
    """Another process runs the server of this data folder."""


class EmbeddedServer:
    """Runs one server for a data folder, and restarts it if it exits.

    Every write is in the append-only file before it is acknowledged, so the server is stopped with SIGKILL. A shell
    sends that when a pipe from this process closes, which happens however this process ends.
    """

    def __init__(self, data_dir: Path, clock: Clock, *, durable: bool = True) -> None:
        self.folder = data_dir.absolute() / "store"
        self.log_folder = self.folder / "appendonlydir"
        self.endpoint = Endpoint(StoreAddress(socket_path=str(self.folder / "valkey.sock")), StoreSettings())
        self._clock = clock
        self._options = _OPTIONS | {"appendfsync": "always" if durable else "no"}

    @property
    def exists(self) -> bool:
        with self._folder_errors():
            return self.folder.is_dir()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        with self._owned():
            started = asyncio.get_running_loop().create_future()
            supervisor = asyncio.create_task(self._supervise(started))
            try:
                await started
                yield
            finally:
                supervisor.cancel()
                with self._clock.hold():
                    await asyncio.wait([supervisor])

    @asynccontextmanager
    async def stopped(self) -> AsyncIterator[None]:
        """Keeps every server away from the files."""
        with self._owned(), self._open_lock("server.lock") as lock:
            await self._take_from_orphan(lock)
            yield

    @contextmanager
    def _owned(self) -> Iterator[None]:
        with self._open_lock("owner.lock") as lock:
            if not _take(lock):
                raise FolderInUseError(f"the data folder {self.folder.parent} is in use by another classcharge")
            yield

    async def _supervise(self, started: asyncio.Future[None]) -> None:
        pause_s = 0.0
        while True:
            began = asyncio.get_running_loop().time()
            try:
                cause = await self._run_once(started)
            except (OSError, InputError, UnavailableError) as error:
                cause = str(error)
            if not started.done():
                started.set_exception(UnavailableError(f"the store in {self.folder} did not start: {cause}"))
                return
            log.error("the embedded store stopped and will be restarted: %s", cause)
            lasted_s = asyncio.get_running_loop().time() - began
            pause_s = 0.1 if lasted_s > 30 else min(2 * pause_s + 0.1, 3.0)
            await asyncio.sleep(pause_s)

    async def _run_once(self, started: asyncio.Future[None]) -> str:
        """Returns why the server ended."""
        with self._clock.hold():
            server = await self._spawn()
        assert server.stdout is not None
        last_output = asyncio.create_task(_last_output(server.stdout))
        async with _tied_to_this_process(server):
            with self._clock.hold():
                while not last_output.done() and not await self._answers("PING"):
                    await asyncio.wait([last_output], timeout=0.01)
            loaded = not last_output.done()
            if loaded and not started.done():
                started.set_result(None)
            words, status = await asyncio.shield(last_output), await server.wait()
        if not loaded:
            with self._clock.hold():
                if damage := await asyncio.to_thread(log_files.first_damage, self.log_folder):
                    return f"{damage}; {SALVAGE}"
            if "append only file" in words or "manifest" in words:
                return f"{words}; {SALVAGE}"
        return f"ended by signal {-status}" if status < 0 else words or f"exit status {status}"

    async def _spawn(self) -> Process:
        """The server inherits a file lock, so that an orphaned server is detected and shut down first."""
        program = await asyncio.to_thread(server_program)
        log.debug("starting the embedded store with %s", program)
        with self._open_lock("server.lock") as lock:
            await self._take_from_orphan(lock)
            await asyncio.to_thread(log_files.mend, self.log_folder)
            for unfinished in self.folder.glob("temp-*"):
                unfinished.unlink()
            return await asyncio.create_subprocess_exec(
                program,
                *(word for name, value in self._options.items() for word in (f"--{name}", value)),
                cwd=self.folder,
                env=os.environ | {"LC_ALL": "C"},  # It does not start under a locale that is not installed.
                stdin=DEVNULL,
                stdout=PIPE,
                stderr=STDOUT,
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )

    async def _take_from_orphan(self, lock: IO[bytes]) -> None:
        for _ in range(200):
            if _take(lock):
                return
            await self._answers("SHUTDOWN", "NOSAVE")
            await asyncio.sleep(0.05)
        raise UnavailableError("an earlier server still uses the folder")

    async def _answers(self, *command: str) -> bool:
        async with aclosing(Client(self.endpoint, self._clock)) as client:
            with suppress(UnavailableError):
                await client.call(*command)
                return True
        return False

    def _open_lock(self, name: str) -> IO[bytes]:
        with self._folder_errors():
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return (self.folder / name).open("ab")

    def _folder_errors(self) -> AbstractContextManager[None]:
        return os_error_as(f"cannot use the data folder {self.folder.parent}")


def _take(lock: IO[bytes]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@asynccontextmanager
async def _tied_to_this_process(server: Process) -> AsyncIterator[None]:
    watched, held = os.pipe()
    try:
        watcher = await asyncio.create_subprocess_exec(
            *("/bin/sh", "-c", _KILL_AT_END_OF_INPUT, "classcharge-store", str(server.pid)),
            stdin=watched,
            stdout=DEVNULL,
            stderr=DEVNULL,
            start_new_session=True,
        )
        try:
            yield
        finally:
            os.write(held, b"\n")
            await watcher.wait()
    finally:
        os.close(watched)
        os.close(held)
        if server.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(server.pid, signal.SIGKILL)  # Process.kill could reap it before asyncio does.
        await server.wait()


async def _last_output(output: asyncio.StreamReader) -> str:
    lines: deque[str] = deque(maxlen=2)
    async for line in output:
        text = line.decode(errors="replace").strip().split(" # ", 1)[-1]
        if text and not text.startswith("WARNING"):
            lines.append(text)
    return "; ".join(lines)
