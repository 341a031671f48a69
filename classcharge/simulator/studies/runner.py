"""Runs a study's jobs on all cores or on a Dask cluster, and keeps each result so that a study can resume."""

import hashlib
import json
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from classcharge.errors import InputError, UnavailableError, os_error_as

_JOURNAL = "progress.jsonl"
_CONNECT_TIMEOUT_S = 10

Finished = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class Job:
    """A call whose result is JSON, and is fixed by its arguments, all of which show in their `repr`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    resumable: bool = True
    """False if it runs a user's code, which may have changed since."""

    def key(self, release: str) -> str:
        return hashlib.sha256(repr((release, self.function.__qualname__, self.arguments)).encode()).hexdigest()


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Where a study's runs take place. The results do not depend on it."""

    folder: Path | None = None
    """Finished runs are kept here, and not run again."""
    workers: int | None = None
    """Processes on this machine; one for each core unless given."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to use in place of this machine."""
    progress: Callable[[int, int], None] = lambda done, total: None

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        release = version("classcharge")
        keys = [job.key(release) for job in jobs]
        by_key = dict(zip(keys, jobs, strict=True))
        results = {key: result for key, result in self._read_journal() if key in by_key and by_key[key].resumable}
        open_keys = [key for key in by_key if key not in results]
        self.progress(len(results), len(by_key))
        with closing(self._execute([by_key[key] for key in open_keys])) as finished:
            for index, result in finished:
                key = open_keys[index]
                results[key] = result
                if by_key[key].resumable:
                    self._append(json.dumps([key, result]))
                self.progress(len(results), len(by_key))
        return [results[key] for key in keys]

    def _execute(self, jobs: Sequence[Job]) -> Finished:
        return _on_cluster(jobs, self.scheduler) if self.scheduler and jobs else _on_cores(jobs, self.workers)

    def _read_journal(self) -> list[tuple[str, Any]]:
        if self.folder is None:
            return []
        self._append("")  # Fails early if the folder is not writable, and ends a truncated line.
        kept = []
        for line in (self.folder / _JOURNAL).read_bytes().splitlines():
            try:
                key, result = json.loads(line)
            except (ValueError, TypeError):
                continue
            kept.append((str(key), result))
        return kept

    def _append(self, line: str) -> None:
        if self.folder is None:
            return
        with os_error_as(f"{self.folder}: cannot write the results there"):
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / _JOURNAL).open("a", encoding="utf-8") as journal:
                journal.write(f"{line}\n")


def _call(index: int, job: Job) -> tuple[int, Any]:
    return index, job.function(*job.arguments)


def _on_cores(jobs: Sequence[Job], workers: int | None) -> Finished:
    import joblib

    processes = max(min(workers or joblib.cpu_count(), len(jobs)), 1)
    parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1, idle_worker_timeout=10)
    with _ctrl_c_ignored():
        finished = parallel(joblib.delayed(_call)(index, job) for index, job in enumerate(jobs))
    yield from finished


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Workers started inside inherit the ignored SIGINT, so they print no traceback. Their parent ends them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _on_cluster(jobs: Sequence[Job], scheduler: str) -> Finished:
    try:
        from distributed import Client, as_completed
        from distributed.comm import get_address_host
    except ImportError:
        raise UnavailableError("a scheduler needs Dask: pip install 'classcharge[dask]'") from None
    try:
        get_address_host(scheduler)  # A client that fails on the address hangs when the process ends.
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{scheduler!r} is not a scheduler's address, such as tcp://HOST:8786: {error}") from None
    except OSError:
        raise UnavailableError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        futures = client.map(_call, range(len(jobs)), jobs, pure=False)
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
