"""Numba's compilers, with a cache that a change to any equation inside a function makes void.

Numba itself watches only the file in which a function stands, not what the function calls. It also
runs whatever machine code it finds in its cache, so a damaged file would crash the process.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core import sigutils
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from bayeshom.caches import cache_folder, read_cached, source_digest, write_cached

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


class _CheckedFiles(IndexDataCacheFile):
    """One function's files, each with a digest at its end, which Numba's reader passes over."""

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        write_cached(Path(path), content.getvalue())

    def _load_index(self) -> Any:
        is_whole = read_cached(Path(self._index_path)) is not None
        return super()._load_index() if is_whole else {}

    def _load_data(self, name: str) -> Any:
        """None has Numba compile the function again."""
        is_whole = read_cached(Path(self._data_path(name))) is not None
        return super()._load_data(name) if is_whole else None


def _cache_for(function: Callable[..., Any]) -> FunctionCache:
    folder = cache_folder() / source_digest(function.__module__)
    with global_compiler_lock:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            cache = FunctionCache(function)  # Numba settles on its folder here
        finally:
            numba.config.CACHE_DIR = usual
    cache._cache_file.__class__ = _CheckedFiles
    return cache


def compiled(function: Callable[..., Any], signature: Any = None) -> Any:
    dispatcher = numba.njit(**_OPTIONS, nogil=True)(function)
    dispatcher._cache = _cache_for(function)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """For a part of other compiled functions, which Python never calls."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """The function with an `address` at which C can call it."""
    callback: Any = CFunc(function, sigutils.normalize_signature(signature), {}, dict(_OPTIONS))
    callback._cache = _cache_for(function)
    callback.compile()
    return callback
