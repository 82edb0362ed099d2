"""Stock-recruit curves by maximum likelihood with lognormal errors, for many samples at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeshom.errors import InputError
from bayeshom.population import recruitment
from bayeshom.population.age_stock import AgeStock

CURVES = tuple(recruitment.CURVES)
_SHAPES = tuple(recruitment.CURVES.values())
_EQUILIBRIA = tuple(recruitment.EQUILIBRIA[name] for name in CURVES)


@dataclass(frozen=True)
class Curves:
    """One for each replicate. `a` and `b` are the arguments of the curve's function."""

    kind: np.ndarray
    a: np.ndarray
    b: np.ndarray
    sigma: np.ndarray

    @classmethod
    def all_of(cls, name: str, a: np.ndarray, b: np.ndarray, sigma: np.ndarray) -> "Curves":
        return cls(np.full(len(a), CURVES.index(name)), a, b, sigma)

    @cached_property
    def _of_kind(self) -> dict[int, np.ndarray]:
        return {kind: self.kind == kind for kind in set(self.kind.tolist())}

    def _each(self, functions: Sequence[Callable[..., Any]], x: np.ndarray) -> np.ndarray:
        result: Any = 0.0
        with np.errstate(all="ignore"):
            for kind, own in self._of_kind.items():
                result = np.where(own, functions[kind](x, self.a, self.b), result)
        return np.asarray(result)

    def __call__(self, ssb: np.ndarray) -> np.ndarray:
        """Median recruits. The last axis is the replicate."""
        return self._each(_SHAPES, ssb)

    def equilibrium_ssb(self, per_recruit: np.ndarray) -> np.ndarray:
        """Where the curve meets the line of so much SSB per recruit; zero if it does not."""
        return np.maximum(self._each(_EQUILIBRIA, per_recruit), 0)


def pairs(stock: AgeStock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The year of each recruitment, with its parents' SSB and its numbers as draw × pair."""
    lag = stock.recruitment_lag
    ssb = stock.size[:, : len(stock.years) - lag]
    recruits = stock.recruitment[:, lag:]
    known = (recruits > 0).all(axis=0) & (ssb > 0).all(axis=0)
    if known.sum() < 4:
        raise InputError("A stock-recruit curve needs four years of SSB and recruitment or more.")
    return stock.years[lag:][known], ssb[:, known], recruits[:, known]


def kept(years: np.ndarray, excluded: Sequence[int]) -> np.ndarray:
    """The positions of the pairs that curves are fitted to."""
    positions = np.flatnonzero(~np.isin(years, excluded))
    if len(positions) < 4:
        raise InputError("Fewer than four stock-recruit pairs remain. Exclude fewer years.")
    return positions


def _given_b(kind: int, b: np.ndarray, ssb: np.ndarray, log_recruits: np.ndarray) -> np.ndarray:
    """Rows of a, b and sigma. Given b, the best a is a mean of logs."""
    residual = log_recruits - np.log(_SHAPES[kind](ssb, 1.0, b[:, None]))
    return np.array([np.exp(residual.mean(axis=1)), b, residual.std(axis=1)])


def _best(candidates: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    stacked = np.array(candidates)
    which = stacked[:, 2].argmin(axis=0)
    return which, stacked[which, :, np.arange(len(which))].T


def _segmented(ssb: np.ndarray, log_recruits: np.ndarray) -> np.ndarray:
    """Exact: between two neighbouring SSBs the best breakpoint has a closed form."""
    order = ssb.argsort(axis=1)
    x = np.take_along_axis(ssb, order, 1)
    y = np.take_along_axis(log_recruits, order, 1)
    candidates = []
    for below in range(1, x.shape[1]):
        level = y[:, below:].mean(axis=1)
        slope = (y - np.log(x))[:, :below].mean(axis=1)
        candidates.append(
            _given_b(0, np.clip(np.exp(level - slope), x[:, below - 1], x[:, below]), x, y)
        )
    return _best(candidates)[1]


def _ricker(ssb: np.ndarray, log_recruits: np.ndarray) -> np.ndarray:
    x = ssb - ssb.mean(axis=1, keepdims=True)
    y = log_recruits - np.log(ssb)
    b = -(x * y).sum(axis=1) / np.maximum((x * x).sum(axis=1), 1e-300)
    # Recruits per spawner that rise with SSB would give no equilibrium.
    return _given_b(1, np.maximum(b, 1e-3 / ssb.max(axis=1)), ssb, log_recruits)


def _beverton_holt(ssb: np.ndarray, log_recruits: np.ndarray) -> np.ndarray:
    b = ssb.mean(axis=1)
    reach = 7.0
    for _ in range(7):  # a grid on log b, zoomed in on its best point
        best = _best(
            [_given_b(2, b * np.exp(x), ssb, log_recruits) for x in np.linspace(-reach, reach, 11)]
        )[1]
        b = best[1]
        reach = reach / 5
    return best


def fit_curves(
    names: Sequence[str], ssb: np.ndarray, recruits: np.ndarray, breakpoint: float | None = None
) -> Curves:
    """For each row of pairs, the named curve with the highest likelihood."""
    kinds = np.array([CURVES.index(name) for name in names])
    log_recruits = np.log(recruits)
    fits = [
        _given_b(0, np.full(len(ssb), breakpoint), ssb, log_recruits)
        if kind == 0 and breakpoint
        else (_segmented, _ricker, _beverton_holt)[kind](ssb, log_recruits)
        for kind in kinds
    ]
    which, (a, b, sigma) = _best(fits)
    return Curves(kinds[which], a.copy(), b.copy(), sigma.copy())


def autocorrelation(residuals: np.ndarray) -> np.ndarray:
    """The lag-1 correlation in each row."""
    x, y = (r - r.mean(axis=1, keepdims=True) for r in (residuals[:, :-1], residuals[:, 1:]))
    scale = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    return np.asarray(np.clip((x * y).sum(axis=1) / np.maximum(scale, 1e-300), -0.99, 0.99))


def autoregressive(
    shocks: np.ndarray, rho: float | np.ndarray, before: float | np.ndarray
) -> np.ndarray:
    """A series along the first axis with lag-1 correlation rho and the shocks' SD."""
    series = np.empty(shocks.shape)
    for year, shock in enumerate(shocks):
        before = series[year] = rho * before + np.sqrt(1 - rho**2) * shock
    return series


def stationary(shocks: np.ndarray, rho: float | np.ndarray) -> np.ndarray:
    """The same, when nothing is known of the year before."""
    return np.vstack([shocks[:1], autoregressive(shocks[1:], rho, shocks[0])])
