"""Chains whose steps are split where the posterior needs it. They go on from an earlier run."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayeshom.engine.tape import calls
from bayeshom.engine.tape.program import Program, in_single_precision
from bayeshom.inference.coordinates.learnt import Learnt
from bayeshom.inference.density.density import Function
from bayeshom.inference.sampling import orbit as o
from bayeshom.inference.sampling.chain_starts import Whitening
from bayeshom.inference.sampling.sampler import in_white
from bayeshom.inference.sampling.threads import each_chain

WARM_UP = 50  # draws, in which only the length of a step is learnt
_TOLERANCE = 0.5  # for the change of energy in one step
_SPLIT_SHARE = 0.05  # of the steps, which their length is tuned to
_CROSSING = 1.5  # SDs of the widest direction, which an orbit spans at the least
_LONGEST_FORCED = 256  # steps, however wide that is
_JITTER = 0.15  # in the length of a step, so that no orbit keeps returning to its start
_FLOATS = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, _FLOATS, _FLOATS, _FLOATS, ctypes.c_void_p)


def _through_python(density: Function, whitening: Whitening | None) -> Any:
    def log_density(size: int, point: Any, slope: Any, value: Any, _: Any) -> None:
        value[0] = np.nan  # which stays if the density fails
        white = np.ctypeslib.as_array(point, (size,))
        value[0], np.ctypeslib.as_array(slope, (size,))[:] = in_white(density, whitening, white)

    return _CALLBACK(log_density)


class _Chain:
    def __init__(
        self,
        density: Function,
        whitening: Whitening | None,
        root: Any,
        coordinates: Learnt,
        start: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        # `_called` keeps alive what the addresses point to.
        if isinstance(density, Program):
            self._called = program = density.copy()
            if whitening:
                program.whiten(whitening.centre, root)
            addresses = (
                calls.sampler_callbacks(bool(whitening))[0].address,
                program.header.ctypes.data,
            )
        else:
            self._called = _through_python(density, whitening)
            addresses = ctypes.cast(self._called, ctypes.c_void_p).value, 0
        self._integrator = o.Integrator(*addresses, len(start), coordinates, _TOLERANCE, 0)
        self._size = len(start)
        self._rng = rng
        self._orbit = o.empty_orbit(self._size)
        self._state = np.zeros_like(self._orbit[0])
        self._state[o.POINT, : self._size] = start
        o.evaluate(self._integrator, self._state)

    @property
    def point(self) -> np.ndarray:
        return self._state[o.PLACED, : self._size]

    def advance(self, usual_step: float, least_length: float = 0.0) -> dict[str, Any]:
        """Make one draw, and give its statistics."""
        rng = self._rng
        step = usual_step * rng.uniform(1 - _JITTER, 1 + _JITTER)
        self._state[o.MOMENTUM, : self._size] = rng.standard_normal(self._size)
        uniforms = rng.random((o.MOST_DOUBLINGS, 3))
        integrator = self._integrator._replace(
            shortest=int(min(least_length / usual_step, _LONGEST_FORCED))
        )
        tally = o.next_draw(integrator, self._orbit, self._state, step, uniforms)
        return {
            "diverging": bool(tally[o.DIVERGED]),
            "energy": self._state[o.TOTALS, o.ENERGY],
            "lp": self._state[o.TOTALS, o.LOG_DENSITY],
            "n_steps": np.uint64(tally[o.GRADIENTS]),
            "tree_depth": np.uint64(tally[o.DOUBLINGS]),
            "step_size": step,
            "acceptance_rate": tally[o.ACCEPTANCE] / tally[o.STEPS],
            "reached_max_treedepth": tally[o.DOUBLINGS] == o.MOST_DOUBLINGS,
            "split_share": tally[o.SPLIT_STEPS] / tally[o.STEPS],
        }


def draw_with_split_steps(
    density: Function,
    starts: Sequence[np.ndarray],
    whitening: Whitening | None,
    coordinates: Learnt,
    widest: float,
    draws: int,
    *,
    rng: np.random.Generator,
    report: Callable[[int], None] | None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points and statistics of the draws.

    The `starts`, and the SD of the `widest` direction, are in the learnt coordinates. A U-turn in
    the many narrow directions would end an orbit before it had moved far in that one.
    """
    root = whitening and in_single_precision(whitening.root)
    calls.sampler_callbacks(bool(whitening))  # compiled once, before the threads want them
    size = len(starts[0])
    generators = rng.spawn(len(starts))
    chains = [
        _Chain(density, whitening, root, coordinates, start, own)
        for start, own in zip(starts, generators, strict=True)
    ]

    def warm_up(number: int, reached: Callable[[int], None], stop: threading.Event) -> list[float]:
        """The log of the step, as it goes down after too many splits and up after too few."""
        logs = [-np.log(size) / 4]  # about right for a normal density
        while len(logs) <= WARM_UP and not stop.is_set():
            split = chains[number].advance(np.exp(logs[-1]))["split_share"]
            logs.append(logs[-1] + 2 * (_SPLIT_SHARE - split) / np.sqrt(1 + len(logs) / 5))
            reached(len(logs) - 1)
        return logs[WARM_UP // 2 :]

    step = np.exp(np.mean(each_chain(warm_up, len(chains), report)))
    points = np.empty((len(chains), draws, size))

    def sample(number: int, reached: Callable[[int], None], stop: threading.Event) -> list[Any]:
        rows: list[Any] = []
        while len(rows) < draws and not stop.is_set():
            rows.append(chains[number].advance(step, _CROSSING * widest))
            points[number, len(rows) - 1] = chains[number].point
            reached(len(rows))
        return rows

    after_warm_up = report and (lambda finished: report(WARM_UP * len(chains) + finished))
    rows = each_chain(sample, len(chains), after_warm_up)
    names = [name for name in rows[0][0] if name != "split_share"]
    statistics = {name: np.array([[row[name] for row in own] for own in rows]) for name in names}
    return whitening.plain(points) if whitening else points, statistics
