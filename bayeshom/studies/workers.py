"""Work in other processes: local ones, or those of a Dask cluster."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

import psutil

from bayeshom.errors import InputError, SurroundingsError
from bayeshom.parallel import available_cores, using_at_most

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_TO_CONNECT = 15
SECONDS_BETWEEN_REMINDERS = 20.0
_RESUME = "then run the study again. Finished refits are kept if it has a folder to resume from."


def _end_with(parent_id: int) -> None:
    """A worker must not outlive the process that wants its results, however that one ends."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _with_cores[R](cores: int, piece: Callable[[], R]) -> R:
    with using_at_most(cores):
        return piece()


def in_processes[R](workers: int, pieces: Iterable[Callable[[], R]]) -> Iterator[R]:
    """The results, as they are finished."""
    from joblib import Parallel, delayed

    cores = max(available_cores() // workers, 1)
    pool = Parallel(
        workers,
        backend="loky",
        return_as="generator_unordered",
        batch_size=1,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    try:
        yield from pool(delayed(_with_cores)(cores, piece) for piece in pieces)
    except BrokenExecutor:
        raise SurroundingsError(
            "A worker process was killed, which usually means that memory ran out. Give fewer "
            f"--workers or --draws, {_RESUME}"
        ) from None


def _on_dask_worker[R](piece: Callable[[], R]) -> R:
    """A process makes one fit at a time, so that fit has a core for each of its threads."""
    from distributed import get_worker

    return _with_cores(get_worker().state.nthreads, piece)


def _next_in(finished: SimpleQueue[Any], client: Any, address: str) -> Any:
    """A cluster without workers may yet get some, from a queue of jobs, so the study waits."""
    while True:
        with suppress(Empty):
            return finished.get(timeout=SECONDS_BETWEEN_REMINDERS)
        if not client.nthreads():
            print(f"{address} has no workers. Start one, or stop with Ctrl-C.", file=sys.stderr)


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs one when it loses its scheduler, which our own message explains."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


def on_cluster[R](address: str, pieces: Iterable[Callable[[], R]]) -> Iterator[R]:
    """The results, as they are finished."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SurroundingsError(
            f"{address}: no Dask scheduler answers ({error}). Check the address."
        ) from None
    with _without_tracebacks(), client:
        try:
            futures = [client.submit(_on_dask_worker, piece, pure=False) for piece in pieces]
            finished = SimpleQueue[Any]()
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in futures:
                yield _next_in(finished, client, address).result()
        except KilledWorker:
            raise SurroundingsError(
                f"{address}: a refit killed every worker that took it. Give the workers more "
                f"memory, {_RESUME}"
            ) from None
        except Exception as error:  # Dask reports a lost connection in many ways
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise SurroundingsError(
                f"{address}: the connection to the Dask scheduler was lost. Start it, {_RESUME}"
            ) from None
