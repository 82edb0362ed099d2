"""Progress bars, and the options that every run shares."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bayeshom.errors import InputError
from bayeshom.inference.nuts import check_sampler
from bayeshom.io.schema import validate
from bayeshom.modelling.definition import Definition, SamplerSettings
from bayeshom.studies.executor import Executor


@contextmanager
def progress_bar(what: str, show: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total). It draws only on a terminal."""
    console = Console(stderr=True, force_jupyter=False)
    columns = TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    # Jupyter sets FORCE_COLOR, which rich takes for a terminal: each frame would be kept.
    draw = show and sys.stderr.isatty()
    with Progress(*columns, console=console, transient=True, disable=not draw) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def executor(
    workers: int | None, scheduler: str | None, resume: str | Path | None
) -> Iterator[Executor]:
    with progress_bar("Refits", show=True) as update:
        yield Executor(workers, scheduler, None if resume is None else Path(resume), update)


def sampler_settings(definition: Definition, given: Mapping[str, Any]) -> SamplerSettings:
    chosen = {key: value for key, value in given.items() if value is not None}
    chosen.setdefault("retry", definition.header.sampler.retry and "target_accept" not in chosen)
    settings = validate(
        SamplerSettings, definition.header.sampler.model_dump() | chosen, "the sampler"
    )
    check_sampler(settings)
    return settings


def checked_seed(seed: int) -> int:
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"The seed must be a whole number, zero or more, not {seed!r}.")
    return int(seed)
