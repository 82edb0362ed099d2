"""The models that the default sensitivity study compares a fit with, each with one thing moved.

Each move is of one standard step, unless `steps` says otherwise.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayeshom.inference.density.graph import graph_for
from bayeshom.inference.results.fit import Fit
from bayeshom.io.numbers import written
from bayeshom.modelling.definition import Definition
from bayeshom.priors import moves
from bayeshom.priors.families import POSITIVE
from bayeshom.priors.prior import Prior

PRIOR, FIXED = "prior", "fixed value"
SIDES = ("lower", "upper")
# A bound is reached if this share of the draws lies within a quarter of their SD from it.
_SHARE_AT_BOUND, _NEAR_BOUND = 0.0025, 0.25


@dataclass(frozen=True)
class Trial:
    name: str  # of what is moved
    sort: str  # PRIOR or FIXED
    move: str  # in words
    priors: Mapping[str, Prior] = field(default_factory=dict)
    way: str = ""  # where the words of the move depend on its size, its direction

    @property
    def label(self) -> str:
        return f"{self.name}, {self.move}"

    @property
    def described(self) -> str:
        """Its new priors, each with its parameter's name where that is not the trial's own."""
        return "; ".join(
            prior.describe() if name == self.name else f"{name} {prior.describe()}"
            for name, prior in self.priors.items()
        )

    @property
    def path(self) -> tuple[str, str]:
        """The same for moves that differ only in their size."""
        return self.name, self.way or self.move

    def on(self, base: Definition) -> Definition:
        entries = {name: prior.as_entry() for name, prior in self.priors.items()}
        return base.with_priors(entries, "the sensitivity study")


def of_priors(definition: Definition, steps: float = 1.0) -> Iterator[Trial]:
    for name in filter(definition.parameter_set.is_top_level, definition.free):
        parameter = definition.parameters[name]
        usual = definition.resolved[name]
        # Independent deviations do not all err one way, which would be a shift of many SDs.
        is_about_zero = usual.distribution == "Normal" and np.all(usual.values["mu"] == 0)
        are_deviations = is_about_zero and any("year" in dim for dim in parameter.dims)
        for move, prior in moves.shifted_and_widened(usual, parameter.support, steps).items():
            if move == moves.WIDER or not are_deviations:
                yield Trial(name, PRIOR, move, {name: prior})
    for key, derived in definition.parameter_set.derived.items():
        for move, prior in moves.shifted_and_widened(derived.prior, POSITIVE, steps).items():
            yield Trial(key, PRIOR, move, {key: prior})


def _fixed_penalty_sds(definition: Definition) -> dict[str, list[str]]:
    """For each smoothing or shrinkage penalty whose SDs are all fixed, their names."""
    builder = graph_for(definition).builder
    return {name: sds for name, sds in builder.penalty_sds.items() if builder.is_top_level(name)}


def of_penalties(definition: Definition, steps: float = 1.0) -> Iterator[Trial]:
    for name, sds in _fixed_penalty_sds(definition).items():
        wider = {sd: definition.resolved[sd].scaled(moves.WIDENING**steps) for sd in sds}
        yield Trial(name, PRIOR, moves.WIDER, wider)


def _chosen_bounds(fit: Fit) -> Iterator[tuple[str, int, float]]:
    """Those that are no limit of the parameter itself. For what a user added, all but zero."""
    definition = fit.definition
    for name in definition.free:
        allowed = definition.parameters[name].support
        for side, bound in enumerate(definition.resolved[name].bounds or ()):
            if bound != allowed[side]:
                yield name, side, bound
    for name, support in fit.run["additions"]["supports"].items():
        yield from ((name, side, bound) for side, bound in enumerate(support) if bound)


def distances_from(bound: float, draws: np.ndarray) -> np.ndarray:
    """On the log scale for a positive parameter, whose long upper tail would hide the rest."""
    is_positive = min(bound, draws.min()) > 0
    return np.asarray(np.abs(np.log(draws / bound) if is_positive else draws - bound))


def bounds_reached(fit: Fit) -> Iterator[tuple[str, int, float]]:
    """Each one's parameter, side and value."""
    for name, side, bound in _chosen_bounds(fit):
        distances = distances_from(bound, fit.draws[name])
        is_near = distances < _NEAR_BOUND * distances.std(axis=0)
        if is_near.mean(axis=0).max() > _SHARE_AT_BOUND:
            yield name, side, bound


def of_bounds(fit: Fit, steps: float = 1.0) -> Iterator[Trial]:
    definition = fit.definition
    for name, side, bound in bounds_reached(fit):
        if prior := definition.resolved.get(name):
            allowed = definition.parameters[name].support
            sd = float(fit.draws[name].std())
            bounds = moves.bound_moved_out(prior.support, side, allowed, sd, steps)
            move = f"{SIDES[side]} bound {written(bound)} to {written(bounds[side])}"
            yield Trial(name, PRIOR, move, {name: replace(prior, bounds=bounds)}, SIDES[side])


def _fixed_groups(definition: Definition) -> dict[str, list[str]]:
    """The fixed parameters. The SDs of one role move together, as a model can have dozens.

    A penalty's SD is left out, because the penalty itself is widened.
    """
    of_penalty = {sd for sds in _fixed_penalty_sds(definition).values() for sd in sds}
    of_deviations = {parameter.scaled_by for parameter in definition.parameters.values()}
    roles = defaultdict(list)
    for name, parameter in definition.parameters.items():
        if name in definition.free or (name in of_penalty and name not in of_deviations):
            continue
        if not parameter.is_moved_if_fixed:
            continue
        is_sd = parameter.is_sd or name in of_deviations
        roles[(is_sd and parameter.role) or name].append(name)
    return {role if len(names) > 1 else names[0]: names for role, names in roles.items()}


def _in_words(before: np.ndarray, after: np.ndarray) -> str:
    if np.ptp(before) == 0:
        return f"{written(before.flat[0])} to {written(after.flat[0])}"
    ratios = after[before != 0] / before[before != 0]
    if np.allclose(ratios, ratios[0]):
        return f"times {written(ratios[0])}"
    return f"{written(before.mean())} to {written(after.mean())} on average"


def _of_fixed_parameters(
    definition: Definition, group: str, names: list[str], steps: float
) -> Iterator[Trial]:
    priors = {name: definition.resolved[name] for name in names}
    values = {name: np.asarray(prior.values["value"]) for name, prior in priors.items()}
    allowed = definition.parameters[names[0]].support
    others = {name: moves.other_fixed_values(values[name], allowed, steps) for name in names}
    for name in (name for name in names if definition.parameters[name].is_log):
        factors = moves.other_fixed_values(np.array(1.0), POSITIVE, steps)
        others[name] = {way: values[name] + np.log(factor) for way, factor in factors.items()}
    for way in (moves.DOWN, moves.UP):
        if all(way in own for own in others.values()):
            moved = {n: replace(priors[n], values={"value": others[n][way]}) for n in names}
            before = np.hstack([values[name].ravel() for name in names])
            after = np.hstack([others[name][way].ravel() for name in names])
            yield Trial(group, FIXED, _in_words(before, after), moved, way)


def of_fixed_values(definition: Definition, steps: float = 1.0) -> Iterator[Trial]:
    """The tables that are assumed and not measured, such as M, and the fixed parameters."""
    for name, scale in definition.inputs.assumed.items():
        if scale not in definition.parameters:
            table = definition.inputs.arrays[name]
            for way, factor in moves.other_fixed_values(np.array(1.0), POSITIVE, steps).items():
                moved = {scale: Prior("Fixed", {"value": factor})}
                yield Trial(name, FIXED, _in_words(table, table * factor), moved, way)
    for group, names in _fixed_groups(definition).items():
        yield from _of_fixed_parameters(definition, group, names, steps)


def without_standard_move(definition: Definition) -> list[str]:
    fixed = (name for name in definition.parameters if name not in definition.free)
    return [name for name in fixed if not definition.parameters[name].is_moved_if_fixed]


def fixed_at_zero(definition: Definition) -> list[str]:
    """The fixed values that `of_fixed_values` cannot move."""
    moved = {trial.name for trial in of_fixed_values(definition)}
    return [group for group in _fixed_groups(definition) if group not in moved]
