"""A model with its random effects integrated out, as a function of its other parameters."""

from collections.abc import Iterator, Sequence

import numpy as np
import pytensor.tensor as pt

from bayeshom.engine import Tensor, Unsupported
from bayeshom.engine.hessian.marginal import Marginal, Mode
from bayeshom.errors import unknown
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.optimise import Gradients

_AT_ONCE = 200  # directions of the delta method, to bound its memory
_STEP, _AGREEMENT = 1e-6, 1e-4


def random_effects(density: Density) -> list[str]:
    """Those that model.toml names, or else the kind's own. States are always among them."""
    definition = density.definition
    if (names := definition.header.random_effects) is None:
        return definition.parameter_set.declared_random
    for name in names:
        if name not in density.slices:
            raise unknown(
                "free parameter", name, density.slices, f"{definition.where}, random_effects"
            )
    return list(
        dict.fromkeys(
            [*names, *(definition.parameter_set.declared_random if definition.states else [])]
        )
    )


def is_flat(density: Density, name: str) -> bool:
    prior = density.definition.resolved.get(name)
    return bool(prior and prior.distribution == "Flat" and np.isinf(np.ptp(prior.support)))


def objective_terms(density: Density, random: Sequence[str]) -> dict[str, Tensor]:
    """As for a MAP, but a random effect has its whole density, where it is integrated.

    That is its unconstrained scale, so a flat prior on a positive one is flat in the log.
    """
    graph = density.graph
    terms = density.totals("objective")
    for rv, name in graph.parameter_of.items():
        if name in random and not is_flat(density, name):
            terms[name] = -graph.total(name, "log_density") - graph.jacobians.get(rv.name, 0.0)
    definition = density.definition
    if constant := definition.kind.objective_constant:
        value = constant(definition.inputs, definition.parameter_set.stated)
        terms["constants of the priors"] = pt.constant(value, dtype="float64")
    return terms


def missing_observations(density: Density) -> list[Tensor]:
    """What missing observations add to the joint objective when they are random effects.

    At its mode each equals its expectation, so it adds the log of its SD. Its own row of the
    Hessian takes that away again. So the term moves the states' mode, but is not counted.
    """
    left_out = [name for name, mask in density.definition.left_out.items() if mask.all()]
    by_series = density.graph.builder.sds_of_missing
    return [pt.log(sds).sum() for name, sds in by_series.items() if name not in left_out]


class Integrated:
    """Each search for the random effects' mode starts from that of the best point so far."""

    def __init__(
        self,
        density: Density,
        terms: Sequence[Tensor],
        random: Sequence[str],
        uncounted: Sequence[Tensor] = (),
    ) -> None:
        is_random = density.is_among(random)
        self.moved = np.flatnonzero(~is_random)
        at = np.flatnonzero(is_random)
        tracer = density.tracer(unrolls=True)
        joint = tracer(pt.stack([*terms, *uncounted]).sum())
        part = tracer(pt.stack(list(uncounted)).sum()) if uncounted else None
        self.marginal = Marginal(tracer.tape, joint, at, density.years[at], part)
        self.begin(density.start)
        if density.definition.extensions and not self._has_right_hessian(density.around_start[0]):
            raise Unsupported("the Hessian of a value that is held, or found by a search")

    def _has_right_hessian(self, point: np.ndarray) -> bool:
        random = self.marginal.random
        direction = np.zeros(len(point))
        direction[random] = np.random.default_rng(0).standard_normal(len(random))
        above, below = self.marginal.plain.gradients(point + _STEP * np.outer([1, -1], direction))[
            1
        ]
        exact = self.marginal.times_hessian(point, direction[random])
        errors = np.abs((above - below)[random] / (2 * _STEP) - exact)
        return not errors.max() > _AGREEMENT * (1 + np.abs(exact).max())

    def begin(self, point: np.ndarray) -> np.ndarray:
        """Forget the earlier points. Gives this one's other parameters."""
        self._best = point
        self._least = np.inf
        self._latest: Mode | None = None
        return point[self.moved]

    def mode(self, others: np.ndarray) -> Mode | None:
        if self._latest and np.array_equal(self._latest.point[self.moved], others):
            return self._latest
        point = self._best.copy()
        point[self.moved] = others
        self._latest = mode = self.marginal.mode(point)
        if mode and mode.value < self._least:
            self._best = mode.point
            self._least = mode.value
        return mode

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.full(len(points), np.inf)
        slopes = np.full(points.shape, np.nan)
        for row, others in enumerate(points):
            if mode := self.mode(others):
                values[row], slopes[row] = mode.value, self.marginal.slope(mode)[self.moved]
        return values, slopes

    def at_mode(self, function: Gradients) -> Gradients:
        """A function of the whole vector as one of the other parameters, which the mode follows."""
        each_alone = 1.0 * (np.arange(len(self._best)) == self.moved[:, None])

        def of_others(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = np.full(len(points), np.nan)
            slopes = np.full(points.shape, np.nan)
            for row, others in enumerate(points):
                if mode := self.mode(others):
                    (values[row],), (slope,) = function(mode.point[None])
                    slopes[row] = self.marginal.shifts(mode, each_alone) @ slope
            return values, slopes

        return of_others

    def spreads(self, mode: Mode, root: np.ndarray) -> Iterator[np.ndarray]:
        """Rows whose squares sum to TMB's covariance, H⁻¹ + G V G', given a root of V."""
        if root.size:
            yield self.marginal.shifts(mode, root.T)
        for first in range(0, len(self.marginal.random), _AT_ONCE):
            yield self.marginal.spread(mode, first, _AT_ONCE)
