"""Draws of a point fit's estimates from their covariance, which give its risks.

Each quantity is moved to first order, as in its standard error, and so has the distribution that
its limits show. Running the model at drawn parameters would not do: where catches are taken as
known, a normal distribution leaves the curved ridge of the likelihood, and the stock collapses.
"""

import numpy as np
import xarray as xr

from bayeshom.inference.point.estimation import curvature_at
from bayeshom.inference.point.minima import linear_changes
from bayeshom.inference.point.objectives import Joint
from bayeshom.inference.results.assemble import dataset
from bayeshom.inference.results.fit import Fit
from bayeshom.inference.results.limits import at_scores
from bayeshom.io.saved import ERROR_DRAWS
from bayeshom.parallel import exclusively, one_thread
from bayeshom.population.stock import Stock

NUDGE = 1e-4
_PAIRS = 500  # of opposite draws, so that each quantity's median is its estimate


def with_error_draws(fit: Fit, pairs: int = _PAIRS) -> Fit:
    """The fit as draws. A posterior is that already; a fit without a covariance stays a point."""

    def make() -> Fit:
        if fit.is_posterior or (draws := error_draws(fit, pairs)) is None:
            return fit
        return _as_fit(fit, draws)

    return fit.kept("error draws", make) if pairs == _PAIRS else make()


def stock_with_errors(fit: Fit) -> Stock:
    """Numbers that are lognormal at each age add up to a median SSB a little above the estimate.
    So those that a future starts from are scaled to their draw's own SSB."""
    drawn = with_error_draws(fit)
    stock = drawn.stock()
    return stock if drawn is fit else stock.with_latest_size(drawn.draws[stock.size_name])


@exclusively()
def error_draws(fit: Fit, pairs: int = _PAIRS) -> xr.Dataset | None:
    if ERROR_DRAWS in fit.idata.children:
        return fit.idata[ERROR_DRAWS].to_dataset()
    if not (found := _curvature(fit)):
        return None
    objective, point, root = found
    rng = np.random.default_rng(0)
    density = objective.density
    with one_thread():
        moves = sum(
            rng.standard_normal((pairs, len(rows))) @ rows
            for rows in objective.spreads(point, root)
        )
        changes = linear_changes(density, point, np.asarray(moves))
    draws = {name: _drawn(fit, name, changes.pop(name)) for name in list(changes)}
    return dataset(density, draws, (1, 2 * pairs))


def nudged(fit: Fit) -> Fit | None:
    """For the delta method: draws that each lie `NUDGE` times a row of a root of the covariance
    from the estimate, and then their opposites. A fit whose covariance is not at hand has none."""

    @exclusively()
    def make() -> Fit | None:
        if not (found := _curvature(fit)):
            return None
        objective, point, root = found
        with one_thread():
            moves = NUDGE * np.vstack(list(objective.spreads(point, root)))
            values = objective.density.values(point + np.vstack([moves, -moves]))
        return _as_fit(fit, dataset(objective.density, values, (1, 2 * len(moves))))

    return fit.kept("nudged", make)


def _curvature(fit: Fit) -> tuple[Joint, np.ndarray, np.ndarray] | None:
    return curvature_at(fit) if "sd" in fit.idata.children and not fit.is_incomplete else None


def _as_fit(fit: Fit, draws: xr.Dataset) -> Fit:
    tree = {"/": xr.Dataset(attrs=fit.idata.attrs), "posterior": draws}
    return Fit(xr.DataTree.from_dict(tree), fit.definition)


def _drawn(fit: Fit, name: str, changes: np.ndarray) -> np.ndarray:
    """The SD of an error keeps its estimate, as in SAM's forecast. One that is near zero has
    limits so wide that a few draws would swamp the rest."""
    estimate = fit.draws[name][0]
    sd = fit.idata["sd"][name].to_numpy()
    parameter = fit.definition.parameters.get(name)
    is_held = ~(sd > 0) | bool(parameter and parameter.is_sd)
    scores = np.concatenate([changes, -changes]) / np.where(is_held, 1, sd)
    drawn = at_scores(estimate, sd, *fit.support(name), scores, fit.convention)
    return np.where(is_held, estimate, drawn)
