"""A page's figures as SVG, some of them drawn by a second process while the first is busy."""

import base64
import io
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import matplotlib

from bayeshom.engine.cores import available_cores
from bayeshom.report.style import Figure

Draw = Callable[[], Figure]


def _image(draw: Draw) -> str:
    """As an <img>, an SVG can run no script and load nothing."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayeshom"}):
        draw().savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _fork(files: dict[Draw, Path]) -> int:
    """It works backwards, towards the page's own progress."""
    with warnings.catch_warnings(action="ignore"):  # of threads, which it cannot be held up by
        if process := os.fork():
            return process
        try:
            for draw, path in reversed(files.items()):
                path.with_suffix(".partial").write_text(_image(draw))
                path.with_suffix(".partial").replace(path)
        finally:
            os._exit(0)


def _stop(process: int) -> None:
    with suppress(OSError):
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


@contextmanager
def drawn_ahead(figures: Sequence[Draw]) -> Iterator[Callable[[Draw], str]]:
    """Yields a function that gives a figure's image.

    Nothing waits for the second process: what it has not finished is drawn here. So its failure
    costs only time, and any error is raised as usual.
    """
    files: dict[Draw, Path] = {}

    def image(draw: Draw) -> str:
        return files[draw].read_text() if files and files[draw].exists() else _image(draw)

    with ExitStack() as stack:
        if figures and sys.platform == "linux" and available_cores() > 1:
            with suppress(OSError):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                files = {draw: folder / str(number) for number, draw in enumerate(figures)}
                stack.callback(_stop, _fork(files))
        yield image
