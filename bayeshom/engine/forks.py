"""A second process, for Python's own work. It only ever saves time: what it fails to do is done
here, so errors are raised as usual. It is used on Linux alone, where forking is safe."""

import gc
import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from bayeshom.engine.cores import available_cores


def _can_fork() -> bool:
    return sys.platform == "linux" and available_cores() > 1


@contextmanager
def _frozen() -> Iterator[None]:
    """A collection would copy every page that the processes share, and a Ctrl-C that came during
    so long a pause could be lost in some object's finaliser."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@contextmanager
def _forked(work: Callable[[], None]) -> Iterator[None]:
    with _frozen():
        with warnings.catch_warnings(action="ignore"):  # Python's of threads, and all in the child
            if not (process := os.fork()):
                try:
                    work()
                finally:
                    os._exit(0)
        try:
            yield
        finally:
            with suppress(OSError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


@contextmanager
def meanwhile(work: Callable[[], None]) -> Iterator[None]:
    """Another process does the work, as far as it gets, if there can be one."""
    with ExitStack() as stack:
        if _can_fork():
            with suppress(OSError):
                stack.enter_context(_forked(work))
        yield


@contextmanager
def ahead[T, R](function: Callable[[T], R], items: Sequence[T]) -> Iterator[Callable[[T], R]]:
    """Yields the function, to be called on the items in order, as another process works backwards.

    Nothing waits for that process, so a lock that another thread held at the fork does no harm.
    """
    files: dict[int, Path] = {}

    def work() -> None:
        for item in reversed(items):
            unfinished = files[id(item)].with_suffix(".partial")
            unfinished.write_bytes(pickle.dumps(function(item)))
            unfinished.replace(files[id(item)])

    def result(item: T) -> R:
        if files and item is items[-1]:
            other.close()  # so that the two never work on it at once
        is_done = files and files[id(item)].exists()
        return pickle.loads(files[id(item)].read_bytes()) if is_done else function(item)

    with ExitStack() as outer, ExitStack() as other:
        if items and _can_fork():
            with suppress(OSError):
                folder = Path(outer.enter_context(tempfile.TemporaryDirectory()))  # ours alone
                files = {id(item): folder / str(number) for number, item in enumerate(items)}
                other.enter_context(meanwhile(work))
        yield result


@contextmanager
def having_imported(module: str) -> Iterator[Callable[..., Any]]:
    """Yields `call(function, *arguments)`, which runs in a process that loads a slow module now.

    Calls wait for it, so this is for the start of a command, before there are other threads.
    """
    ours, theirs = Pipe()

    def work() -> None:
        ours.close()
        import_module(module)
        while True:
            function, arguments = theirs.recv()
            theirs.send(function(*arguments))

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        with suppress(EOFError, OSError):
            ours.send((function, arguments))
            return ours.recv()
        return function(*arguments)

    with ours, ExitStack() as stack:
        with theirs:
            if module not in sys.modules:
                stack.enter_context(meanwhile(work))
        yield call
