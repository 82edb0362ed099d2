"""Whether a minimum can be trusted, and the standard errors around it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayeshom.inference.density.density import Density
from bayeshom.inference.density.vector import COLLAPSED_QUANTILE
from bayeshom.inference.point.objectives import Joint
from bayeshom.inference.point.optimise import Minimum

MAX_GRADIENT = 1e-3
STOCK_SIZES = ("ssb", "biomass")
_STEP, _ALONG = 1e-4, 0.01


def size_name(density: Density) -> str | None:
    """Of the quantity that measures the stock, if the model has one."""
    return next((name for name in STOCK_SIZES if name in density.graph.builder.units), None)


def _on_bounds(density: Density, point: np.ndarray, near: float) -> dict[int, str]:
    """Positions in the vector that have run into a bound, each with a warning."""
    definition = density.definition
    labels = density.labels
    found = {}
    names = [name for name in density.slices if name in definition.resolved]
    values = density.values(np.array([point, density.start]), names)
    for name in names:
        here, start = values[name].reshape(2, -1)
        is_sd = definition.parameters[name].is_sd
        support = definition.resolved[name].support
        for bound in filter(np.isfinite, support):
            has_scale = bound or is_sd or definition.parameters[name].support[1] < np.inf
            reach = np.abs(start - bound) * (near if has_scale else 1e-6)
            for i in np.flatnonzero(np.abs(here - bound) < reach):
                position = density.slices[name].start + int(i)
                what = "has collapsed to zero" if bound == 0 else f"is on its bound, {bound:g}"
                found[position] = (
                    f"{labels[position]} {what}; errors treat it as fixed there. A proper prior "
                    "would keep it away."
                )
    return found


def _collapsed_spreads(density: Density, point: np.ndarray) -> list[str]:
    """Deviations and their SD can shrink together to a mode that holds almost no probability."""
    problems = []
    spreads = density.definition.parameter_set.estimated_spreads
    for sd, (value,) in density.values(point, list(spreads)).items() if spreads else ():
        least = density.definition.resolved[sd].quantile(COLLAPSED_QUANTILE)
        if least is not None and value < least:
            problems.append(
                f"{sd} has collapsed to {value:.2g}, far below its prior, and taken "
                f"{spreads[sd]} with it. Fix {sd}, or sample the posterior."
            )
    return problems


def judge(objective: Joint, found: Minimum) -> tuple[list[str], dict[int, str], Any]:
    """What is wrong with a minimum, its parameters on bounds, and a root of its covariance."""
    density = objective.density
    moved = objective.moved
    bounds = _on_bounds(density, found.point, objective.on_bound)
    bounds = {at: why for at, why in bounds.items() if at in moved}
    labels = [density.labels[at] for at in moved]
    problems = [] if density.definition.by_laplace else _collapsed_spreads(density, found.point)
    if (steepest := np.abs(found.gradient).max()) > MAX_GRADIENT:
        problems.append(
            f"The gradient for {labels[np.abs(found.gradient).argmax()]} is {steepest:.2g}, above "
            f"{MAX_GRADIENT}. The objective may have no minimum: bound that parameter or give it "
            "a prior."
        )
    # A series that is left out leaves its own parameters with no part in the fit.
    is_idle = (np.diag(found.hessian) == 0) & bool(density.definition.left_out)
    inside = np.flatnonzero(~np.isin(moved, list(bounds)) & ~is_idle)
    if not np.isfinite(found.hessian).all():
        return [*problems, "The Hessian is not finite. Try other --starts or priors."], bounds, None
    curvature, axes = np.linalg.eigh(found.hessian[np.ix_(inside, inside)])
    if (curvature < objective.least_curvature).any():
        problems.append(
            "The Hessian is not positive definite: the data do not determine "
            f"{labels[inside[np.abs(axes[:, 0]).argmax()]]}. Fix it or give it a prior."
        )
        return problems, bounds, None
    root = np.zeros((len(found.point), len(inside)))
    root[moved[inside]] = axes / np.sqrt(curvature)
    return problems, bounds, root


def linear_changes(density: Density, point: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The change in every quantity, to first order, as the parameters move by each row."""
    lengths = np.linalg.norm(rows, axis=1)
    steps = _STEP * rows / lengths[:, None]
    changes = {}
    for name, values in density.values(point + np.vstack([steps, -steps])).items():
        above, below = np.split(values, 2)
        changes[name] = ((above - below).T * lengths / (2 * _STEP)).T
    return changes


def delta_method(
    density: Density, point: np.ndarray, spreads: Iterable[np.ndarray]
) -> dict[str, np.ndarray]:
    """Standard errors, from changes along rows whose squares sum to the covariance."""
    variances = defaultdict[str, Any](float)
    for rows in spreads:
        for name, changes in linear_changes(density, point, rows).items():
            variances[name] += (changes**2).sum(axis=0)
    return {name: np.sqrt(variance)[None] for name, variance in variances.items()}


def prior_shares(
    density: Density, point: np.ndarray, rows: np.ndarray, errors: Mapping[str, np.ndarray]
) -> dict[str, float]:
    """Each prior's part of the curvature along the direction in which last stock size varies."""
    if not (size := size_name(density)):
        return {}
    sizes = density.values(point + _STEP * np.vstack([rows, -rows]), [size])[size][:, -1]
    slopes = np.subtract(*np.split(sizes, 2)) / (2 * _STEP)
    step = _ALONG * slopes @ rows / (errors[size][0, -1] or np.inf)
    terms = density.terms(point + np.outer([-1, 0, 1], step), "objective", "prior")
    bends = {n: np.diff(t.reshape(3, -1).sum(axis=1), 2)[0] / _ALONG**2 for n, t in terms.items()}
    return {
        n: bend for n, bend in bends.items() if bend > 0.01 and density.graph.terms[n].is_top_level
    }
