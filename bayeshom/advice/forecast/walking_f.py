"""SPiCT's way of forecasting: F walks on, and an option multiplies it.

The catch is F × B, which is far better known than either. So a forecast keeps each draw's own F,
and its spread has nothing of the uncertain scale of the stock, nor of the error of FMSY.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.simulation.future import Future, draw_future
from bayeshom.advice.simulation.intermediate import in_intermediate_year
from bayeshom.advice.simulation.simulator import State
from bayeshom.inference.point.error_draws import NUDGE, nudged

_YEARS = 2  # the intermediate year, and that of the advice


def with_walking_f(future: Future) -> State:
    start: Any = future.start
    years, steps, replicates = start.process.shape
    shape = (years, steps + 1, replicates)
    state: State = start.walking(
        future.rng.standard_normal(shape) if future.rng else np.zeros(shape)
    )
    return state


def _variance_of_log_catch(basis: Basis, f: float, draws: np.ndarray, shocks: np.ndarray) -> float:
    """Each replicate of the first half is nudged by one source of error, and its partner in the
    second half the other way. `shocks` are those of biomass and of F."""
    future = draw_future(replace(basis, noise=False), draws, _YEARS)
    start: Any = future.start
    state = replace(start, process=shocks[0, :, :-1]).walking(shocks[1])
    if policy := in_intermediate_year(future.basis):
        state = policy(state).following()
    above, below = np.split(np.log(state.fished(f).catch), 2)
    return float((((above - below) / (2 * NUDGE)) ** 2).sum())


def log_catch_error(basis: Basis, f: float) -> float | None:
    """Of a point fit's advice year at that F, by the delta method. It holds the error of the
    estimates, and the noise of the steps until the year ends."""
    if not (basis.f_walks_on and basis.fit and (moved := nudged(basis.fit))):
        return None
    stock: Any = moved.stock()
    shape = (2, _YEARS, stock.steps_per_year + 1)
    of_estimates = _variance_of_log_catch(
        replace(basis, stock=stock), f, np.arange(stock.n_draws), np.zeros((*shape, 1))
    )
    each_alone = NUDGE * np.eye(np.prod(shape))
    shocks = np.hstack([each_alone, -each_alone]).reshape(*shape, -1)
    of_noise = _variance_of_log_catch(basis, f, np.zeros(shocks.shape[-1], int), shocks)
    return float(np.sqrt(of_estimates + of_noise))
