"""Progress bars, and the options that every run shares."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bayeshom.errors import InputError, refuse_options
from bayeshom.inference.sampling.nuts import check_sampler
from bayeshom.io.schema import validate
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import SamplerSettings
from bayeshom.studies.executor import Executor

_SECONDS_BETWEEN_LINES = 30


def _in_lines(what: str) -> Callable[[int, int], None]:
    """For a log file or a notebook, where each frame of a bar would be kept."""
    began = last = time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= _SECONDS_BETWEEN_LINES:
            last = now
            print(f"{what}: {done:,} of {total:,}, after {now - began:.0f} s", file=sys.stderr)

    return update


@contextmanager
def progress_bar(what: str, show: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total)."""
    # Jupyter sets FORCE_COLOR, which rich would take for a terminal.
    if not (show and sys.stderr.isatty()):
        yield _in_lines(what) if show else lambda done, total: None
        return
    console = Console(stderr=True, force_jupyter=False)
    columns = TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def executor(
    workers: int | None, scheduler: str | None, resume: str | Path | None, what: str = "Refits"
) -> Iterator[Executor]:
    if scheduler:
        refuse_options({"workers": workers}, "the scheduler's cluster has workers of its own")
    with progress_bar(what, show=True) as update:
        yield Executor(workers, scheduler, None if resume is None else Path(resume), update)


def refuse_refit_options(
    reason: str, sampler: Mapping[str, Any] | None, workers: int | None, scheduler: str | None
) -> None:
    """For a study without refits. One worker asks for what holds anyway."""
    given = {**(sampler or {}), "workers": None if workers == 1 else workers}
    refuse_options(given | {"scheduler": scheduler}, reason)


def sampler_settings(definition: Definition, given: Mapping[str, Any]) -> SamplerSettings:
    chosen = {key: value for key, value in given.items() if value is not None}
    chosen.setdefault("retry", definition.header.sampler.retry and "target_accept" not in chosen)
    chosen.setdefault("go_on", definition.header.sampler.go_on and "draws" not in chosen)
    settings = validate(
        SamplerSettings, definition.header.sampler.model_dump() | chosen, "the sampler"
    )
    check_sampler(settings)
    return settings


def checked_seed(seed: int) -> int:
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"The seed must be a whole number, zero or more, not {seed!r}.")
    return int(seed)
