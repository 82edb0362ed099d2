"""Numba's compilers, with a cache that a change to any equation inside a function makes void.

Numba itself watches only the file in which a function stands, not what the function calls.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from bayeshom.caches import cache_folder, source_digest

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


def _cached(decorator: Any, function: Callable[..., Any]) -> Any:
    key = source_digest(function.__module__)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / key)
    try:
        return decorator(function)  # Numba settles on its folder here
    finally:
        numba.config.CACHE_DIR = usual


def compiled(function: Callable[..., Any], signature: Any = None) -> Any:
    return _cached(numba.njit(signature, **_OPTIONS, nogil=True), function)


def inlined(function: Callable[..., Any]) -> Any:
    """For a part of other compiled functions, which Python never calls."""
    return register_jitable(**_OPTIONS | {"cache": False}, forceinline=True)(function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """The function with an `address` at which C can call it."""
    return _cached(numba.cfunc(signature, **_OPTIONS), function)
