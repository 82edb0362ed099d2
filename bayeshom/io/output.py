"""Writing results: all or nothing, and never over an earlier one unasked."""

import contextlib
import json
import math
import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.errors import InputError
from bayeshom.io.numbers import is_number


def check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse a destination that holds an earlier result or cannot be written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not a folder that can be written to. Choose another.")
    for name in names:
        if (folder / name).exists() and not force:
            raise InputError(
                f"{folder / name} exists. Choose another folder, or replace it with --force "
                "(force=True in Python)."
            )


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, so that old and new files are never mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []
    previous = signal.signal(signal.SIGINT, lambda *_: received.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if received:
        raise KeyboardInterrupt


@contextlib.contextmanager
def staged(folder: Path, force: bool) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all of them are written."""
    check_free(folder, (), force)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
            scratch = Path(name)
            yield scratch
            files = [str(p.relative_to(scratch)) for p in scratch.rglob("*") if p.is_file()]
            check_free(folder, files, force)
            with _uninterrupted():
                for file in files:
                    (folder / file).parent.mkdir(parents=True, exist_ok=True)
                    os.replace(scratch / file, folder / file)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror or error}).") from None


def plain(value: Any) -> Any:
    """Nested values as strict JSON allows them: lists for arrays, and null for NaN."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Any, indent: int | None = 2) -> None:
    path.write_text(json.dumps(plain(content), indent=indent) + "\n", encoding="utf-8")


def _as_text(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not is_number(cell) else cell


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    frame.map(_as_text).rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")
