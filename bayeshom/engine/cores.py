"""Sharing work among the processor's cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_share: ContextVar[int | None] = ContextVar("share", default=None)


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


def one_thread() -> Any:
    """Linear algebra on small matrices is slower with more, and its rounding would vary."""
    return _libraries().limit(limits=1)
