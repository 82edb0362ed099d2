"""Where the chains start: apart from one another, around the posterior's mode."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayeshom.errors import InputError
from bayeshom.inference.density.density import Density, Function
from bayeshom.inference.density.no_start import not_finite
from bayeshom.inference.point.optimise import (
    Gradients,
    bounded_root,
    holding,
    minimise,
    negated,
)
from bayeshom.inference.sampling.likely_sds import around_likely_sds, scaled_shocks
from bayeshom.inference.sampling.mode_search import Lead, Mode, Search, measures_of
from bayeshom.inference.sampling.modes import Landmark, landmarks

# Chains start this many Laplace SDs around the mode, so that R-hat can tell if they disagree.
_OVERDISPERSION = 1.5
_STEEPEST_MODE = 0.5  # down a hierarchy's funnel, the slope in the log of its SD stays at 1 or more


class Whitening(NamedTuple):
    """Coordinates z of the point centre + root @ z, in which the Laplace fit is standard normal."""

    centre: np.ndarray
    root: np.ndarray  # lower triangular

    def plain(self, white: np.ndarray) -> np.ndarray:
        return np.asarray(self.centre + white @ self.root.T)

    def white(self, plain: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, (plain - self.centre).T).T

    def learnt_from(self, draws: np.ndarray) -> "Whitening":
        """The draws' own covariance, shrunk to the present one by a draw for each parameter."""
        centre = draws.mean(axis=0)
        count, size = draws.shape
        rows = np.vstack([draws - centre, np.sqrt(size) * self.root.T]) / np.sqrt(count + size)
        return Whitening(centre, _triangular_root(rows))

    def matched_to(self, draws: np.ndarray, slopes: np.ndarray) -> "Whitening":
        """The one in which the draws and the log-density's slopes there have the same covariance.

        For a normal density it is exact, even if the draws have not yet covered it. This is the
        Fisher metric of nutpie's low-rank warm-up. The present one counts as one more draw.
        """
        centre = draws.mean(axis=0)
        unit = np.eye(len(self.root))
        moves = np.linalg.solve(self.root, (draws - centre).T)
        pulls = self.root.T @ (slopes - slopes.mean(axis=0)).T
        spread = moves @ moves.T + unit
        stiffness = pulls @ pulls.T + unit
        half = _power(stiffness, 0.5)
        root = np.linalg.solve(half, _power(half @ spread @ half, 0.25))
        return Whitening(centre, _triangular_root((self.root @ root).T))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Of a symmetric matrix whose eigenvalues are at least 1, but for rounding."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1) ** exponent @ vectors.T)


def _triangular_root(rows: np.ndarray) -> np.ndarray:
    """Of rows.T @ rows, rounded to the precision in which the sampler holds it."""
    return np.asarray(np.linalg.qr(rows, mode="r").T.astype(np.float32), float)


class Starts(NamedTuple):
    """The density to sample, and each chain's first point. Both may be in other coordinates."""

    density: Function
    plain_points: Callable[[np.ndarray], np.ndarray] | None
    whitening: Whitening | None  # None if the coordinates are white already
    points: Sequence[np.ndarray]
    is_by_boundary: bool = False  # where the posterior is far from normal
    modes: tuple[Landmark, ...] = ()  # if there are several; the chains start around the first
    # Where the parameters are white already: those that are no states, from their coordinates.
    parameters: np.ndarray | None = None


def laplace(
    density: Gradients,
    start: np.ndarray,
    held: np.ndarray | None = None,
    collapsed_below: np.ndarray | float = -np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a square root of the covariance there, with no SD above 1.

    A centred hierarchy has no mode. If there is none, the `held` coordinates stay at the start.
    So does any SD that collapses, as one can where deviations are free to fit its series exactly.
    """
    negative = negated(density)

    moves = np.ones(len(start), bool)
    while mode := minimise(holding(negative, start, moves), start, tolerance=0.1):
        stays = mode.point < collapsed_below
        if held is not None and np.abs(mode.gradient).max() > _STEEPEST_MODE:
            stays |= held
        if not (stays & moves).any():
            break
        moves &= ~stays
    if mode is None or not np.isfinite(mode.hessian).all():
        return start, 0.1 * np.eye(len(start))
    return np.where(moves, mode.point, start), bounded_root(mode.hessian)


def first_point(
    density: Function, mode: np.ndarray, spread: Any, rng: np.random.Generator
) -> np.ndarray:
    """A point away from the mode, drawn back in if it lies where the stock has collapsed."""
    reach = _OVERDISPERSION * np.append(0.8 ** np.arange(30), 0)
    points = mode + reach[:, None] * (spread @ rng.standard_normal(spread.shape[1]))
    values, slopes = density.gradients(points)
    usable = np.isfinite(slopes).all(axis=1) & np.isfinite(values)
    usable &= values > values[-1] - 20 - 2 * len(mode)
    if not usable.any():
        raise InputError(
            "no point near the posterior's mode has a finite density to start from. Check the "
            "units of the data, and try narrower priors."
        )
    return np.asarray(points[np.argmax(usable)])


def finite_start(model: Density, density: Function) -> np.ndarray:
    start = model.viable_start(density)
    if not all(np.isfinite(part).all() for part in density.gradients(start[None])):
        raise not_finite(
            model, "the model has no finite density or gradient at its starting values"
        )
    return start


def _from_simpler_model(model: Density) -> list[Lead]:
    """The modes that the model has without the deviations that hide them."""
    definition = model.definition
    at_zero = {name: 0.0 for name in definition.kind.hide_modes if name in definition.free}
    if not at_zero:
        return []
    try:
        simpler = Density(definition.with_priors(at_zero, "the search for modes"))
    except InputError:  # what a user has added needs those deviations to be free
        return []
    density = simpler.log_posterior().gradients
    first = Mode(*laplace(density, simpler.start))
    search = Search(first, density, measures_of(simpler), simpler.may_collapse)
    leads = []
    for point, _, log_mass in map(search.with_mass, search.peaks()):
        values = simpler.values(point, list(simpler.slices))
        start = model.unconstrain({name: own[0] for name, own in values.items()})
        leads.append(Lead(start, log_mass))
    return leads


def starting_points(
    model: Density, roles: Sequence[str], chains: int, rng: np.random.Generator
) -> Starts:
    density = model.log_posterior(roles)
    added = model.is_added
    held = model.may_collapse
    start = finite_start(model, density)
    if walks := scaled_shocks(model):
        mode, spread = around_likely_sds(model, density.gradients, start, walks)
    else:
        mode, spread = laplace(density.gradients, start, held, model.collapsed_below)
    modes = [Mode(mode, spread)]
    if "data" in roles and (measures := measures_of(model)):
        leads = _from_simpler_model(model)
        modes = Search(modes[0], density.gradients, measures, held).modes(leads)
    mode, spread, _ = modes[0]
    named = landmarks(model, [each.point for each in modes], [each.log_mass for each in modes])
    chart = model.boundary_chart(mode, spread) if "constraint" in roles else None
    if chart:
        density = model.log_posterior(roles, chart)
        mode, spread = laplace(density.gradients, chart.from_plain(mode), held)
    points = []
    for _ in range(chains):
        centre = mode, spread
        if added.any():
            # They may have several modes, so each chain seeks its own, from PyMC's jitter.
            jittered = np.where(added, start + rng.uniform(-1, 1, len(start)), mode)
            if np.isfinite(density.gradients(jittered[None])[0]):
                moves = ~model.is_among(walks)
                own = laplace(holding(density.gradients, mode, moves), jittered, held)
                centre = (own[0], spread) if walks else own
        points.append(first_point(density, *centre, rng))
    whitening = Whitening(mode, _triangular_root(spread.T))
    plain_points = chart.plain_points if chart else None
    return Starts(density, plain_points, whitening, points, bool(chart), named)
