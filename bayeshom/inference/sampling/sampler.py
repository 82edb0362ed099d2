"""One run of nutpie's NUTS, with a thread for each chain."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.metadata import version
from typing import Any, TypeGuard

import numpy as np

from bayeshom.engine.tape import calls
from bayeshom.engine.tape.program import Program, in_single_precision
from bayeshom.inference.density.density import Function
from bayeshom.inference.sampling.chain_starts import Whitening
from bayeshom.inference.sampling.threads import PATIENCE, each_chain
from bayeshom.modelling.header import SamplerSettings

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


@cache
def _is_known() -> bool:
    return version("nutpie") == _KNOWN_NUTPIE


def _is_compiled(density: Function) -> TypeGuard[Program]:
    """Whether nutpie can call it without Python."""
    return isinstance(density, Program) and _is_known()


def in_white(
    density: Function, whitening: Whitening | None, point: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log-density and its slope at a point of the whitened coordinates."""
    plain = whitening.plain(point) if whitening else point
    (value,), (slope,) = density.gradients(plain[None])
    return float(value), slope @ whitening.root if whitening else slope


def _for_nutpie(
    density: Function, start: np.ndarray, whitening: Whitening | None, root: Any
) -> Any:
    import nutpie

    size = start.size

    def first_point(_: Any) -> np.ndarray:
        return whitening.white(start) if whitening else start

    density = density.copy() if isinstance(density, Program) else density
    if not _is_compiled(density):
        return nutpie.compiled_pyfunc.from_pyfunc(
            size,
            lambda: partial(in_white, density, whitening),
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


def draw(
    density: Function,
    starts: Sequence[np.ndarray],
    whitening: Whitening | None,
    settings: SamplerSettings,
    *,
    low_rank: bool,
    rng: np.random.Generator,
    report: Callable[[int], None] | None,
    keep: int | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points and statistics of the draws, or of the last `keep` with the warm-up counted.

    Each chain has its own seed and memory, so the draws do not depend on the cores used.
    `report` is told how many are finished in all.
    """
    import nutpie

    root = whitening and in_single_precision(whitening.root)
    seeds = rng.integers(2**63, size=len(starts))
    count = keep or settings.draws

    def one_chain(chain: int, reached: Callable[[int], None], stop: threading.Event) -> Any:
        def callback(state: list[Any]) -> None:
            reached(state[0].finished_draws)

        sampler = nutpie.sample(
            _for_nutpie(density, starts[chain], whitening, root),
            chains=1,
            cores=1,
            draws=settings.draws,
            tune=settings.tune,
            seed=int(seeds[chain]),
            target_accept=settings.target_accept,
            progress_bar=False,
            progress_callback=callback if report else None,
            return_raw_trace=True,
            blocking=False,
            adaptation="low_rank" if low_rank else "diag",
        )
        while not stop.is_set():
            try:
                (draws,), (statistics,) = sampler.wait(timeout=PATIENCE).get_arrow_trace()
            except TimeoutError:
                continue
            reached(settings.tune + settings.draws)
            return draws, statistics
        sampler.cancel()
        return None

    calls.sampler_callbacks(bool(whitening))  # compiled once, before the threads want them
    traces: list[Any] = each_chain(one_chain, len(starts), report)

    import pyarrow

    def kept(batch: Any, name: str) -> np.ndarray:
        column = pyarrow.array(batch.column(name))[-count:]
        if name == "point":
            return np.asarray(column.flatten().to_numpy()).reshape(count, -1)
        return np.asarray(column.to_numpy(zero_copy_only=False))

    points = np.array([kept(draws, "point") for draws, _ in traces])
    return (
        whitening.plain(points) if whitening else points,
        {ours: np.array([kept(s, name) for _, s in traces]) for name, ours in _STATISTICS.items()},
    )
