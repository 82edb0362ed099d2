"""One executor for all refits: in this process, in local processes, or on a Dask cluster.

A task carries its own seed and its result passes through JSON, so results are the same wherever
they were computed and whether or not a study was interrupted.
"""

import hashlib
import inspect
import json
import os
import pickle
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from bayeshom.assessments.kinds import read_definition
from bayeshom.caches import package_digest
from bayeshom.engine.cores import available_cores, using_at_most
from bayeshom.engine.turns import in_turns
from bayeshom.errors import InputError, check_limit
from bayeshom.inference.density import digest_of
from bayeshom.io.output import plain
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.extension import Additions, Extension

Task = dict[str, Any]
Job = Callable[[Definition, Task], dict[str, Any]]
Work = Callable[[], dict[str, Any]]
# Makes the piece of work of that number when its turn comes, and is told if it must travel.
Maker = Callable[[int, bool], Work]
FAILURES = (InputError, ArithmeticError, np.linalg.LinAlgError, RuntimeError)  # of a refit
_WORKER_START_SECONDS = 5.0
_QUICK_SECONDS = 15.0  # longer refits gain little by overlapping, and would double the memory


@dataclass(frozen=True)
class SentModel:
    """A definition on its way to a refit. Extensions are pickled if that is in another process."""

    text: str
    extensions: tuple[Extension, ...] | bytes

    @classmethod
    def of(cls, definition: Definition) -> "SentModel":
        return cls(json.dumps(definition.to_json()), definition.extensions)

    @cached_property
    def packed(self) -> "SentModel":
        """The user's own module travels by value, as a worker may not have it."""
        assert isinstance(self.extensions, tuple)
        functions = (getattr(each, "func", each) for each in self.extensions)  # inside a partial
        modules = {sys.modules.get(getattr(function, "__module__", "")) for function in functions}
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [m for m in modules if m and m.__name__ not in (*registered, Additions.__module__)]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return replace(self, extensions=cloudpickle.dumps(self.extensions))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The function given to extend() cannot be sent to other processes ({error}). Let "
                "it use plain data only, or give workers=1."
            ) from None
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)

    def definition(self) -> Definition:
        given = self.extensions
        try:
            extensions = pickle.loads(given) if isinstance(given, bytes) else given
        except ImportError as error:
            raise InputError(f"A worker lacks what the extension imports ({error}).") from None
        return replace(_read(self.text), extensions=extensions) if extensions else _read(self.text)


@lru_cache(maxsize=4)
def _read(text: str) -> Definition:
    return read_definition(text, "the study's model")


def _source(extension: Extension) -> str:
    """Its code may treat a peel in a way that the whole model's digest does not show."""
    try:
        return inspect.getsource(getattr(extension, "func", extension))
    except (OSError, TypeError):
        return ""


def identity(definition: Definition) -> str:
    """All about a model that a refit's result depends on."""
    about = json.dumps(definition.to_json())
    if definition.extensions:
        about += digest_of(definition) + "".join(map(_source, definition.extensions))
    return hashlib.sha256(about.encode()).hexdigest()


def _refit(job: Job, model: SentModel, task: str) -> dict[str, Any]:
    return job(model.definition(), json.loads(task))


def _perform(work: Work, number: int, cores: int | None) -> tuple[int, str]:
    try:
        with using_at_most(cores):
            result = work()
    except FAILURES as error:
        result = {"failed": str(error), "converged": False}
    return number, json.dumps(plain(result))


@dataclass(frozen=True)
class Executor:
    """With a `folder`, each finished refit is saved there and is not run again."""

    workers: int | None = None
    scheduler: str | None = None
    folder: Path | None = None
    progress: Callable[[int, int], None] | None = None

    def run(self, job: Job, definition: Definition, tasks: Sequence[Task]) -> list[dict[str, Any]]:
        check_limit("refits", len(tasks))
        model, texts = SentModel.of(definition), [json.dumps(plain(task)) for task in tasks]

        def make(number: int, travels: bool) -> Work:
            return partial(_refit, job, model.packed if travels else model, texts[number])

        about = f"{job.__qualname__} {identity(definition)}"
        threads = max((task.get("sampler") or {}).get("chains", 1) for task in [*tasks, {}])
        return self.perform(make, [about + text for text in texts], threads)

    def perform(self, make: Maker, about: Sequence[str], threads: int = 1) -> list[dict[str, Any]]:
        """`about` has all that each result depends on, so a changed study cannot reuse its file."""
        check_limit("workers", 1 if self.workers is None else self.workers, least=1)
        stem = package_digest()
        names = [hashlib.sha256(f"{stem} {text}".encode()).hexdigest()[:24] for text in about]
        results = {n: saved for n, name in enumerate(names) if (saved := self._load(name))}
        pending = [number for number in range(len(names)) if number not in results]
        with closing(self._compute(make, pending, threads)) as finished:
            for number, text in finished:
                self._save(names[number], text)
                results[number] = json.loads(text)
                if self.progress:
                    self.progress(len(results), len(names))
        return [results[number] for number in range(len(names))]

    def _load(self, name: str) -> Any:
        try:
            return json.loads((self.folder / f"{name}.json").read_text()) if self.folder else None
        except (OSError, ValueError):
            return None

    def _save(self, name: str, text: str) -> None:
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            unfinished = self.folder / f".{name}-{os.getpid()}"
            unfinished.write_text(text)
            unfinished.replace(self.folder / f"{name}.json")

    def _compute(self, make: Maker, pending: list[int], threads: int) -> Generator[tuple[int, str]]:
        if self.scheduler and pending:
            yield from _on_cluster(self.scheduler, make, pending)
            return
        # A sampler already spreads its chains over the cores.
        workers, pending = self.workers or max(available_cores() // threads, 1), list(pending)
        may_overlap = not self.workers and workers == 1 and min(threads, available_cores()) > 1
        each: list[float] = []

        def here(number: int) -> tuple[int, str]:
            return _perform(make(number, False), number, None)

        while pending:
            saving = min(each, default=0) * len(pending) * (1 - 1 / workers)
            if workers > 1 and (self.workers or (len(each) > 1 and saving > _WORKER_START_SECONDS)):
                from joblib import Parallel, delayed

                cores = max(available_cores() // workers, 1)
                make(pending[0], True)  # what cannot be sent is refused before any worker starts
                calls = (delayed(_perform)(make(n, True), n, cores) for n in pending)
                yield from Parallel(workers, return_as="generator_unordered", batch_size=1)(calls)
                return
            if may_overlap and each and min(each) < _QUICK_SECONDS:
                yield from in_turns(here, pending)
                return
            began, result = time.perf_counter(), here(pending.pop(0))
            each.append(time.perf_counter() - began)
            yield result


def _on_cluster(address: str, make: Maker, pending: list[int]) -> Iterator[tuple[int, str]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({error}). Check the address."
        ) from None
    with client:
        futures = [client.submit(_perform, make(n, True), n, 1, pure=False) for n in pending]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except KilledWorker:
            raise InputError(
                f"{address}: a refit killed every worker that took it. Give the workers more "
                "memory and run the study again; finished refits are kept."
            ) from None
