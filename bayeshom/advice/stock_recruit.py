"""Stock-recruit curves by maximum likelihood with lognormal errors, for many samples at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeshom.engine.jit import compiled
from bayeshom.errors import InputError
from bayeshom.population.recruitment import beverton_holt, ricker, segmented
from bayeshom.population.stock import AgeStock

CURVES = ("segmented", "ricker", "beverton-holt")
_SHAPES = (segmented, ricker, beverton_holt)


@dataclass(frozen=True)
class Curves:
    """One for each replicate. `a` and `b` are the arguments of the curve's function."""

    kind: np.ndarray
    a: np.ndarray
    b: np.ndarray
    sigma: np.ndarray

    def __call__(self, ssb: np.ndarray) -> np.ndarray:
        """Median recruits for SSB as replicate × anything."""
        a, b = self.a[:, None], self.b[:, None]
        with np.errstate(all="ignore"):
            return np.asarray(
                np.choose(self.kind[:, None], [shape(ssb, a, b) for shape in _SHAPES])
            )


@compiled
def recruits_from(kind: int, ssb: float, a: float, b: float) -> float:
    if kind == 0:
        return segmented(ssb, a, b)
    return ricker(ssb, a, b) if kind == 1 else beverton_holt(ssb, a, b)


def pairs(stock: AgeStock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The year of each recruitment, with its parents' SSB and its numbers as draw × pair."""
    lag = int(stock.ages[0])
    ssb, recruits = stock.ssb[:, : len(stock.years) - lag], stock.numbers[:, lag:, 0]
    known = (recruits > 0).all(axis=0) & (ssb > 0).all(axis=0)
    if known.sum() < 4:
        raise InputError("A stock-recruit curve needs four years of SSB and recruitment or more.")
    return stock.years[lag:][known], ssb[:, known], recruits[:, known]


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
    x, y = np.take_along_axis(ssb, order, 1), np.take_along_axis(log_recruits, order, 1)
    candidates = []
    for below in range(1, x.shape[1]):
        level, slope = y[:, below:].mean(axis=1), (y - np.log(x))[:, :below].mean(axis=1)
        candidates.append(
            _given_b(0, np.clip(np.exp(level - slope), x[:, below - 1], x[:, below]), x, y)
        )
    return _best(candidates)[1]


def _ricker(ssb: np.ndarray, log_recruits: np.ndarray) -> np.ndarray:
    x, y = ssb - ssb.mean(axis=1, keepdims=True), log_recruits - np.log(ssb)
    b = -(x * y).sum(axis=1) / np.maximum((x * x).sum(axis=1), 1e-300)
    # Recruits per spawner that rise with SSB would give no equilibrium.
    return _given_b(1, np.maximum(b, 1e-3 / ssb.max(axis=1)), ssb, log_recruits)


def _beverton_holt(ssb: np.ndarray, log_recruits: np.ndarray) -> np.ndarray:
    b, reach = ssb.mean(axis=1), 7.0
    for _ in range(7):  # a grid on log b, zoomed in on its best point
        best = _best(
            [_given_b(2, b * np.exp(x), ssb, log_recruits) for x in np.linspace(-reach, reach, 11)]
        )[1]
        b, reach = best[1], reach / 5
    return best


def fit_curves(
    names: Sequence[str], ssb: np.ndarray, recruits: np.ndarray, breakpoint: float | None = None
) -> Curves:
    """For each row of pairs, the named curve with the highest likelihood."""
    kinds, log_recruits = np.array([CURVES.index(name) for name in names]), np.log(recruits)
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
