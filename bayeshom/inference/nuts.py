"""NUTS through nutpie, started around the posterior mode."""

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np

from bayeshom.engine import calls
from bayeshom.engine.cores import available_cores
from bayeshom.engine.program import Program, packed
from bayeshom.errors import check_limit
from bayeshom.inference.chain_starts import Starts, Whitening, starting_points
from bayeshom.inference.density import EVERYTHING, Density, Function
from bayeshom.inference.state_starts import around_laplace_fit
from bayeshom.modelling.header import SamplerSettings

Progress = Callable[[int, int], None]  # the draws finished, and those to make
# nutpie's statistics under ArviZ's names.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}
# The release whose private fields we fill, so that it calls the tape without Python.
_KNOWN_NUTPIE = "0.16.11"
_LARGE = 150  # parameters; a short warm-up cannot learn a low-rank metric for many more


@dataclass(frozen=True)
class Chains:
    points: np.ndarray  # chain × draw × unconstrained parameter
    statistics: dict[str, np.ndarray]
    ends: Starts  # from which they can go on
    is_whitened: bool  # if so, `ends` has axes that are worth keeping
    runs: int  # that led to these, so that the next has other random numbers

    def followed_by(self, later: "Chains") -> "Chains":
        statistics = {n: np.hstack([s, later.statistics[n]]) for n, s in self.statistics.items()}
        # nutpie's energy has a constant that depends on the metric. A jump would spoil the BFMI.
        before, after = (
            (c.statistics["energy"] + c.statistics["lp"]).mean(axis=1) for c in (self, later)
        )
        statistics["energy"][:, self.points.shape[1] :] += (before - after)[:, None]
        return replace(later, points=np.hstack([self.points, later.points]), statistics=statistics)


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            raise AttributeError(name)
        return getattr(import_module(self.__name__), name)


def import_nutpie() -> Any:
    """It would import all of ArviZ, which takes a second, for a use that we do not make of it."""
    if {"nutpie", "arviz"} & sys.modules.keys() or version("nutpie") != _KNOWN_NUTPIE:
        return import_module("nutpie")
    sys.modules["arviz"] = _Deferred("arviz")
    try:
        return import_module("nutpie")
    finally:
        del sys.modules["arviz"]


def check_sampler(settings: SamplerSettings) -> None:
    check_limit("chains", settings.chains, least=1)
    check_limit("draws in all", settings.chains * settings.draws, least=4 * settings.chains)
    check_limit("warm-up draws", settings.tune, least=10)


def _for_nutpie(
    density: Function, start: np.ndarray, whitening: Whitening | None, root: Any
) -> Any:
    nutpie, size = import_nutpie(), start.size

    def first_point(_: Any) -> np.ndarray:
        return whitening.white(start) if whitening else start

    density = density.copy() if isinstance(density, Program) else density
    if not isinstance(density, Program) or version("nutpie") != _KNOWN_NUTPIE:

        def log_density(point: np.ndarray) -> tuple[float, np.ndarray]:
            plain = whitening.plain(point) if whitening else point
            (value,), (slope,) = density.gradients(plain[None])
            return float(value), slope @ whitening.root if whitening else slope

        return nutpie.compiled_pyfunc.from_pyfunc(
            size,
            lambda: log_density,
            lambda *_: lambda point: {"point": np.array(point)},
            [np.dtype(float)],
            [(size,)],
            ["point"],
            make_initial_point_fn=first_point,
        )
    from nutpie.compile_pymc import CompiledPyMCModel

    if whitening:
        density.whiten(whitening.centre, root)
    log_density_c, keep_c = calls.sampler_callbacks(bool(whitening))
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=log_density_c,
        compiled_expand_func=keep_c,
        initial_point_func=first_point,
        shared_data={},
        shared_var_keys={},
        user_data=density.header,
        n_expanded=size,
        shape_info=(["point"], [slice(0, size)], [(size,)]),
        logp_func=density,  # keeps the memory alive
        expand_func=None,
        _n_dim=size,
        _shapes={"point": (size,)},
        _coords={},
    )


def run_chains(
    model: Density,
    settings: SamplerSettings,
    seed: int,
    cores: int | None = None,
    progress: Progress | None = None,
    roles: Sequence[str] = EVERYTHING,
    after: Chains | None = None,
) -> Chains:
    """Each chain has its own seed and memory, so the draws do not depend on the cores used.

    Chains that go on `after` others start where those ended, with a warm-up of their own.
    """
    nutpie = import_nutpie()
    rng = np.random.default_rng([seed, after.runs] if after else seed)
    if after:
        starts = after.ends
    elif model.definition.states:
        starts = around_laplace_fit(
            model, roles, settings.chains, rng, settings.whiten is not False
        )
    else:
        starts = starting_points(model, roles, settings.chains, rng)
    is_whitened = model.start.size > _LARGE if settings.whiten is None else settings.whiten
    is_whitened |= starts.whitening is None
    whitening = starts.whitening if is_whitened else None
    root = whitening and packed(whitening.root)
    seeds = rng.integers(2**63, size=settings.chains)
    stop, each, done = threading.Event(), settings.tune + settings.draws, [0] * settings.chains

    def report(chain: int, finished: int) -> None:
        done[chain] = finished
        if progress:
            progress(sum(done), settings.chains * each)

    def one_chain(chain: int) -> tuple[Any, Any] | None:
        def callback(state: list[Any]) -> None:
            report(chain, state[0].finished_draws)

        sampler = nutpie.sample(
            _for_nutpie(starts.density, starts.points[chain], whitening, root),
            chains=1,
            cores=1,
            draws=settings.draws,
            tune=settings.tune,
            seed=int(seeds[chain]),
            target_accept=settings.target_accept,
            progress_bar=False,
            progress_callback=callback if progress else None,
            return_raw_trace=True,
            blocking=False,
            adaptation="diag" if is_whitened else "low_rank",
        )
        while not stop.is_set():
            try:
                (draws,), (statistics,) = sampler.wait(timeout=0.2).get_arrow_trace()
            except TimeoutError:
                continue
            report(chain, each)
            return draws, statistics
        sampler.cancel()
        return None

    calls.sampler_callbacks(bool(whitening))  # compiled once, before the threads want them
    with ThreadPoolExecutor(cores or available_cores()) as pool:
        try:
            traces: list[Any] = list(pool.map(one_chain, range(settings.chains)))
        finally:
            stop.set()

    import pyarrow

    def kept(batch: Any, name: str) -> np.ndarray:
        column = pyarrow.array(batch.column(name))[-settings.draws :]
        if name == "point":
            return np.asarray(column.flatten().to_numpy()).reshape(settings.draws, -1)
        return np.asarray(column.to_numpy(zero_copy_only=False))

    points = np.array([kept(draws, "point") for draws, _ in traces])
    if whitening:
        points = whitening.plain(points)
        starts = starts._replace(whitening=whitening.learnt_from(np.concatenate(points)))
    return Chains(
        starts.plain_points(points) if starts.plain_points else points,
        {ours: np.array([kept(s, name) for _, s in traces]) for name, ours in _STATISTICS.items()},
        starts._replace(points=list(points[:, -1])),
        is_whitened,
        after.runs + 1 if after else 1,
    )
