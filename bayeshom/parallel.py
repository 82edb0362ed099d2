"""Sharing the processor's cores, and sharing the process with a user's other threads."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from threadpoolctl import ThreadpoolController

_share: ContextVar[int | None] = ContextVar("share", default=None)
_libraries_in_use = threading.RLock()


def available_cores() -> int:
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _share.get() or found or 1


@contextmanager
def using_at_most(cores: int | None) -> Iterator[None]:
    """For a worker, which has only a share of the machine."""
    token = _share.set(cores)
    try:
        yield
    finally:
        _share.reset(token)


def in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """For work that is mostly compiled. An interruption drops the items that have not begun."""
    with ThreadPoolExecutor(available_cores()) as pool:
        return list(pool.map(function, items))


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be found)

    return ThreadpoolController()


@contextmanager
def exclusively() -> Iterator[None]:
    """Keep our other threads waiting. It also serves as a decorator.

    BLAS's threads, PyTensor's configuration and the warning filters belong to the whole process.
    We and the libraries change them for a while, and then put back what was there. Two threads
    that did so at once would put back each other's changes, and leave them for good.
    """
    with _libraries_in_use:
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Linear algebra on small matrices is slower with more, and its rounding would vary."""
    with exclusively(), _libraries().limit(limits=1):
        yield


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    with exclusively(), warnings.catch_warnings(action="ignore"):
        yield
