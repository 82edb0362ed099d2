"""A basis's random future, drawn once so that every F and every scenario meets the same one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeshom.advice.assumptions.basis import AdviceError, Basis
from bayeshom.advice.simulation.first_year import Noise, Rng, first_year
from bayeshom.advice.simulation.simulator import Errors, State
from bayeshom.advice.simulation.stock_recruit import stationary
from bayeshom.errors import check_limit
from bayeshom.population.stock import Stock


@dataclass(frozen=True, kw_only=True)
class Future:
    basis: Basis  # whose stock has a draw for each replicate
    start: State
    errors: Errors | None
    rng: Rng  # for what only some commands draw

    def index_errors(self, years: int) -> dict[str, np.ndarray]:
        """Each index over what it follows, year × replicate."""
        stock = self.basis.stock
        errors = {}
        for index in stock.indices:
            shape = (years, stock.n_draws)
            logs = np.zeros((years, 1))
            if self.rng:
                sampling = np.log1p(self.rng.choice(index.cvs or (0.0,), shape) ** 2)
                logs = np.sqrt(sampling + index.sigma**2) * self.rng.standard_normal(shape)
            errors[index.name] = index.catchability * np.exp(logs)
        return errors


def check_size(stock: Stock, replicates: int, years: int) -> None:
    check_limit("replicates", replicates, least=1)
    check_limit("years", years, least=1)
    check_limit(
        "simulated values", replicates * max(stock.values_a_year * years, stock.state[0].size)
    )


def draw_future(basis: Basis, draws: np.ndarray, years: int, seed: Any = 0) -> Future:
    basis = replace(basis, stock=basis.stock.take(draws))
    sources = len(Noise._fields) - 1
    streams = np.random.default_rng(seed).spawn(sources) if basis.noise else [None] * sources
    noise = Noise((years + 2, len(draws)), *streams)
    errors = None
    if basis.error and noise.advice:
        errors = draw_errors(basis.error, noise.shape, noise.advice)
    start = first_year(basis.stock, basis, noise)
    return Future(basis=basis, start=start, errors=errors, rng=noise.spare)


def draw_errors(error: AdviceError, shape: tuple[int, int], rng: np.random.Generator) -> Errors:
    in_f, in_ssb = (stream.standard_normal(shape) for stream in rng.spawn(2))
    return Errors(
        lognormal_errors(in_f, error.f_cv, error.f_phi),
        lognormal_errors(in_ssb, error.ssb_cv, error.ssb_phi),
    )


def lognormal_errors(shocks: np.ndarray, sd: Any, phi: Any) -> np.ndarray:
    """Multipliers with a median of 1, whose logs have innovations of that SD."""
    return np.asarray(np.exp(stationary(shocks, phi) * (sd / np.sqrt(1 - phi**2))))
