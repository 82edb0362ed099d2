"""Two jobs at once in one process, so that one's Python runs while the other's chains do.

Only the job whose turn it is runs the libraries, which are not all safe in threads.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Event, Lock

from bayeshom.engine.cores import one_thread

_shared: ContextVar[tuple[Lock, Event] | None] = ContextVar("turns", default=None)


def stop_if_abandoned() -> None:
    """For a job to call as it waits, since a Ctrl-C reaches the main thread alone."""
    if (shared := _shared.get()) and shared[1].is_set():
        raise CancelledError


@contextmanager
def giving_way() -> Iterator[None]:
    """Around a wait for compiled work, during which the other job may have its turn."""
    if not (shared := _shared.get()):
        yield
        return
    shared[0].release()
    try:
        yield
    finally:
        shared[0].acquire()
    stop_if_abandoned()


def in_turns[T, R](function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """The results, as they are finished. Closing this abandons the rest."""
    turn, abandoned = Lock(), Event()

    def job(item: T) -> R:
        _shared.set((turn, abandoned))
        with turn:
            stop_if_abandoned()
            return function(item)

    # The limit is the whole process's, so one job must not lift it under the other.
    with one_thread(), ThreadPoolExecutor(2) as pool:
        try:
            futures = [pool.submit(copy_context().run, job, item) for item in items]
            for future in as_completed(futures):
                yield future.result()
        finally:
            abandoned.set()
