"""Writing results: all or nothing, and never over an earlier one unasked."""

import contextlib
import json
import math
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, SurroundingsError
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
    """Hold back Ctrl-C and SIGTERM, so that old and new files are never mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[Any] = []
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    for number in received[:1]:
        if callable(handler := previous[number]):
            handler(number, None)
        else:
            signal.raise_signal(number)


def _swap(files: list[str], outdated: Iterable[str], new: Path, folder: Path, old: Path) -> None:
    """Every old file is set aside first: on Windows, that fails for one that is open."""
    earlier = dict.fromkeys([*files, *outdated])
    moves = [(folder / file, old / file) for file in earlier if (folder / file).is_file()]
    moves += [(new / file, folder / file) for file in files]
    for count, (source, target) in enumerate(moves):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
        except OSError as error:
            _undo(moves[:count], old)
            raise InputError(
                f"{target if source.is_relative_to(new) else source} cannot be replaced "
                f"({error.strerror or error}), so nothing was changed. Close it if another "
                "program has it open, or choose another folder."
            ) from None
    shutil.rmtree(old, ignore_errors=True)


def _undo(moves: list[tuple[Path, Path]], old: Path) -> None:
    try:
        for source, target in reversed(moves):
            os.replace(target, source)
    except OSError as error:
        raise InputError(
            f"{error.filename}: the earlier result could not be put back. Its files are in {old}."
        ) from None
    shutil.rmtree(old, ignore_errors=True)


@contextlib.contextmanager
def staged(folder: Path, force: bool, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all of them are written.

    The `outdated` files are those of the result that is replaced, and go with it.
    """
    check_free(folder, (), force)
    # Not from tempfile: on Windows, files keep its owner-only access when they move out.
    token = secrets.token_hex(4)
    scratch = folder / f".partial-{token}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
        files = sorted(str(p.relative_to(scratch)) for p in scratch.rglob("*") if p.is_file())
        check_free(folder, files, force)
        with _uninterrupted():
            _swap(files, outdated, scratch, folder, folder / f".earlier-{token}")
    except OSError as error:
        raise SurroundingsError(
            f"{folder}: cannot write there ({error.strerror or error}), so nothing was changed. "
            "Make room, or choose another folder."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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


def as_csv(frame: pd.DataFrame) -> bytes:
    safe = frame.map(_as_text).rename(columns=_as_text)
    return str(safe.to_csv(index=False, lineterminator="\n")).encode()


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    path.write_bytes(as_csv(frame))
