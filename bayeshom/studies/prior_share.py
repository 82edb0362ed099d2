"""What each top-level prior does to the last stock size, for a fit's first screen.

A prior that holds a share of the precision of log stock size moves it, when it is shifted by one
of its own SDs, by the root of that share in the stock's SDs. So each gives the other.
"""

from typing import NamedTuple

import numpy as np

from bayeshom.inference.point.minima import STOCK_SIZES
from bayeshom.inference.results.fit import Fit
from bayeshom.priors import moves
from bayeshom.studies.dependence import YES, verdicts
from bayeshom.studies.effects import SHIFTED, Estimator
from bayeshom.studies.monte_carlo import ERRORS


class Influence(NamedTuple):
    shares: dict[str, float]  # of the precision
    changes: dict[str, float]  # the largest in the estimate, as a share of it


def influence_of_priors(fit: Fit) -> Influence:
    """In a posterior, only what stands clear of its Monte Carlo error."""
    size = next((name for name in STOCK_SIZES if name in fit.own), None)
    if size is None:
        return Influence({}, {})
    if "log_prior" not in fit.idata.children:
        shares = dict(fit.run.get("prior_shares", {}))
        estimate, sd = fit.interval(size)[:2, -1]
        return Influence(shares, {n: np.expm1(s**0.5 * sd / estimate) for n, s in shares.items()})

    estimator = Estimator(fit, {size: fit.draws[size][:, -1]})
    shifts = dict[str, list[float]]()
    changes = dict[str, float]()
    for effect in estimator.effects():
        name = effect.trial.name
        (moved,) = effect.size
        if verdicts(effect) == YES:
            changes[name] = max(changes.get(name, 0), abs(np.expm1(moved)))
        if (
            effect.trial.move in (moves.DOWN, moves.UP, SHIFTED)
            and abs(moved) > ERRORS * effect.mcse
        ):
            shifts.setdefault(name, []).append(moved / estimator.spreads[0])
    shares = {name: float(np.mean(np.square(own))) for name, own in shifts.items()}
    return Influence(shares, changes)
