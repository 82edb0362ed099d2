"""Sharing work among the processor's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
