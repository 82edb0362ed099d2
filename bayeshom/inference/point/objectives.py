"""What a point fit minimises: the joint objective, or the Laplace approximation of its integral."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshom.engine import Undefined, Unsupported
from bayeshom.engine.hessian.marginal import Mode
from bayeshom.errors import InputError
from bayeshom.inference.density.density import Density, Function
from bayeshom.inference.density.no_start import not_finite
from bayeshom.inference.point.laplace import (
    Integrated,
    missing_observations,
    objective_terms,
    random_effects,
)
from bayeshom.inference.point.optimise import (
    Minimum,
    bounded_root,
    holding,
    minimise,
    taken_as_minimum,
)

_FLAT = 0.1  # a curvature
_DEEPEST = 7.0  # below its start, the log of an SD is approached only by careful Newton steps


class Joint:
    """A minimum has the whole vector, but its gradient and Hessian only what is `moved`."""

    least_curvature = 1e-6  # an SD of 1,000 on the log scale: the data say nothing
    on_bound = 1e-3  # of the distance from the starting value to the bound

    def __init__(self, density: Density) -> None:
        self.density = density
        self.same_within = 0.0  # the Hessian is kept through steps that are shorter
        self.moved = np.arange(density.start.size)
        self.function: Function = density.objective()
        self.about: dict[str, Any] = {"method": "map"}
        self.notes: list[str] = []
        self.warnings = [
            f"{sd} is estimated together with {name}, which a MAP does poorly: its value and the "
            "errors depend on how the deviations are written. Prefer the posterior or --laplace, "
            "or fix it."
            for sd, name in density.definition.parameter_set.estimated_spreads.items()
        ]

    def minimum_from(self, point: np.ndarray) -> Minimum | None:
        return minimise(self.function.gradients, point, same_within=self.same_within)

    def minimum_at(self, point: np.ndarray) -> Minimum | None:
        """One that was found before."""
        return taken_as_minimum(self.function.gradients, point)

    def failure(self, start: np.ndarray) -> InputError:
        """Why there is no minimum."""
        return not_finite(self.density, "the objective is not finite at any start")

    def spreads(self, point: np.ndarray, root: np.ndarray) -> Iterable[np.ndarray]:
        return [root.T]

    def terms(self, point: np.ndarray) -> dict[str, float]:
        terms = self.density.terms(point, "objective").items()
        return {name: float(self.density.fitted(name, term[0]).sum()) for name, term in terms}


class Laplace(Joint):
    """Its gradient has the rounding of a search in it, above all as an SD nears zero."""

    least_curvature, on_bound, tolerance = 1e-3, 1e-2, 1e-4

    def __init__(self, density: Density) -> None:
        definition = density.definition
        random = random_effects(density)
        _require_both_kinds(density, random)
        self.density = density
        self._terms = objective_terms(density, random)
        try:
            terms = list(self._terms.values())
            uncounted = missing_observations(density)
            self.integrated = Integrated(density, terms, random, uncounted)
        except (Undefined, Unsupported) as cause:
            raise InputError(
                f"A Laplace fit needs an exact Hessian, and cannot have {cause}. Sample the "
                "posterior instead."
            ) from None
        self.moved, self.function = self.integrated.moved, self.integrated.marginal.plain
        self._found: dict[float, Minimum | None] = {}
        self.about = {"method": "laplace", "random_effects": random}
        self.warnings = []
        sds = {
            definition.resolved[n].values.get("sigma"): n for n in _with_named_sd(density, random)
        }
        self.notes = [
            f"{sd}, the SD of {name}, is fixed. To estimate it, give --set {sd}.distribution=Flat."
            for sd, name in sds.items()
            if sd not in definition.free
        ]

    def minimum_from(self, point: np.ndarray) -> Minimum | None:
        """Without states, the Hessian is dense and costly. So a joint fit with their SDs held
        goes first, and starts that it brings together share one search."""
        if self.density.definition.states:
            return self._search(point, None)
        start = self.density.start
        moves = ~self.density.may_collapse
        moves[self.integrated.marginal.random] = True
        if not (joint := minimise(holding(self.function.gradients, start, moves), point, 1e-2)):
            return None
        if (key := round(joint.value, 1)) not in self._found:
            # On a bound there is no slope, and the Laplace fit could not leave it.
            point = np.where(np.diag(joint.hessian) > _FLAT, joint.point, start)
            self._found[key] = self._search(point, joint.hessian)
        return self._found[key]

    def minimum_at(self, point: np.ndarray) -> Minimum | None:
        found = taken_as_minimum(self.integrated.gradients, self.integrated.begin(point))
        return found and replace(found, point=point)

    def _search(self, point: np.ndarray, curvature: np.ndarray | None) -> Minimum | None:
        integrated = self.integrated
        axes = None
        if curvature is not None and np.isfinite(curvature).all():
            root = bounded_root(curvature)[self.moved]
            axes = np.linalg.cholesky(root @ root.T)
        density = self.density
        start = integrated.begin(point)
        sds = [name for name, each in density.definition.parameters.items() if each.is_sd]
        lowest = np.where(density.is_among(sds), density.start - _DEEPEST, -np.inf)[self.moved]
        found = minimise(integrated.gradients, start, self.tolerance, 1e-3, axes, lowest)
        mode = found and integrated.mode(found.point)
        return replace(found, point=mode.point) if found and mode else None

    def failure(self, start: np.ndarray) -> InputError:
        marginal = self.integrated.marginal
        definition = self.density.definition
        if not np.isfinite(self.function.gradients(start[None])[0]).all() or marginal.mode(start):
            return super().failure(start)
        cause = (
            " Without a prior, the first year needs data at its oldest ages, which a survey "
            "before the first catch may lack."
            if definition.states
            else ""
        )
        name = self.density.labels[marginal.farthest_from(start)]
        return InputError(
            f"{definition.where}: the random effects have no mode, as the data do not determine "
            f"{name}.{cause} Use --priors default, which are proper, or "
            "change the data."
        )

    def _mode(self, point: np.ndarray) -> Mode:
        mode = self.integrated.marginal.mode(point, tolerance=np.inf)
        assert mode is not None
        return mode

    def spreads(self, point: np.ndarray, root: np.ndarray) -> Iterable[np.ndarray]:
        return self.integrated.spreads(self._mode(point), root)

    def terms(self, point: np.ndarray) -> dict[str, float]:
        values = self.density.function(list(self._terms.values())).evaluate(point[None])
        terms = {name: float(value[0]) for name, value in zip(self._terms, values, strict=True)}
        return terms | {"Laplace correction": self._mode(point).correction}


def _with_named_sd(density: Density, names: list[str]) -> list[str]:
    priors = density.definition.resolved
    return [n for n in names if n in priors and isinstance(priors[n].values.get("sigma"), str)]


def _require_both_kinds(density: Density, random: list[str]) -> None:
    definition = density.definition
    if not random:
        vectors = [name for name, part in density.slices.items() if part.stop - part.start > 1]
        raise InputError(
            f"{definition.where}: under the priors '{definition.priors.name}' the model has no "
            "random effects to integrate out. Use --map, or name them as random_effects = [...]"
            + (f"; these have several values: {', '.join(vectors)}." if vectors else ".")
        )
    if len(random) == len(density.slices):
        raise InputError(
            f"{definition.where}: a Laplace fit needs a free parameter besides the random effects. "
            "Give one a prior."
        )
