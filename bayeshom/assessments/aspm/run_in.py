"""Sampling coordinates for K and steepness, if the largest catch comes before recruitment varies.

K is sampled as the SSB that is left after those years, since near collapse a sliver of K spans
every depleted state. That level also falls with the strain of the catches, which stretches the wall
where they can no longer be taken into a slope. Where the wall meets the edge of collapse there
would still be a narrow ridge, so steepness is sampled with a shift that grows as K nears the wall.
A lower bound on K is treated as one more wall, and an upper one by a logit of the level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.aspm.model import Dynamics
from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import substitute
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse, Secant, by_search, root_of
from bayeshom.population.pulse import PulseFishery, PulseHistory
from bayeshom.population.recruitment import beverton_holt_parameters
from bayeshom.population.survival import Recruitment

_LARGEST_SHIFT = 5.0  # in the logit of steepness; half of it is reached at the wall
_ROOT = 4
_NEAR = 0.02  # a K this share above its lower bound is shifted as it would be at the wall
_TOLERANCE = 2e-3  # two more steps follow, after which the log density is usually within 1e-10
_VANISHED = 0.01  # of the largest catch


class _Given(NamedTuple):
    """All that the years depend on but K. A search must be handed them."""

    first_numbers: Tensor  # for a K of 1
    half_year_survival: Tensor
    spawning_weight: Tensor
    catch: Tensor
    selectivity: Tensor
    selected_weight: Tensor
    steepness: Tensor  # or its coordinate, if that is shifted


class RunIn:
    def __init__(self, model: Builder, dynamics: Dynamics) -> None:
        fishery = dynamics.fishery
        fleets = model.data("run_in_fleets")
        self._model = model
        self._shortage = fishery.shortage
        self._years = int(model.data("run_in"))
        self._early = int(model.data("run_in_early"))
        self._low, self._high = model.support_of("carrying_capacity")
        self._is_shifted = fishery.shortage == "other-ages" and model.is_free("steepness")
        years = slice(self._years)
        unit = {model["carrying_capacity"]: pt.ones((), "float64")}
        self._given = _Given(
            first_numbers=substitute([fishery.first_numbers], unit)[0],
            half_year_survival=fishery.half_year_survival,
            spawning_weight=fishery.spawning_weight,
            catch=fishery.catch[years, fleets],
            selectivity=fishery.selectivity[years, fleets],
            selected_weight=fishery.selected_weight[years, fleets],
            steepness=model.coordinate_of("steepness") if self._is_shifted else model["steepness"],
        )
        self._largest_catch = self._given.catch.sum(axis=1).max()

    def _history(
        self, years: int, capacity: Tensor, steepness: Tensor, given: _Given
    ) -> PulseHistory:
        first = given.first_numbers * capacity
        ones = pt.ones(years + 1, "float64")
        alpha, beta = beverton_holt_parameters(steepness, first[0], capacity)
        return PulseFishery(
            first_numbers=first,
            half_year_survival=given.half_year_survival,
            spawning_weight=given.spawning_weight,
            catch=given.catch[:years],
            selectivity=given.selectivity[:years],
            selected_weight=given.selected_weight[:years],
            shortage=self._shortage,
        ).history(Recruitment(alpha=alpha, beta=beta, multiplier=ones, given=0 * ones))

    def _shift(self, capacity: Tensor, given: _Given) -> Tensor:
        """shift = 5 s / (1 + s), with s = strain^(1/4)

        The strain is that under steady recruitment, so that it does not depend on steepness.
        """
        strain = self._history(self._early, capacity, 1.0, given).strain.sum()
        if self._low:
            strain += (_NEAR * self._low / (capacity - self._low)) ** _ROOT
        return _LARGEST_SHIFT * (1 - 1 / (1 + (strain + 1e-30) ** (1 / _ROOT)))

    def _steepness(self, capacity: Tensor, given: _Given) -> Inverse:
        """steepness = low + (high - low) × logistic(coordinate - shift)"""
        if not self._is_shifted:
            return Inverse(given.steepness)
        low, high = self._model.support_of("steepness")
        logit = given.steepness - self._shift(capacity, given)
        log_jacobian = np.log(high - low) - pt.softplus(logit) - pt.softplus(-logit)
        return Inverse(low + (high - low) * pt.sigmoid(logit), log_jacobian)

    def _left(self, above: Tensor, given: _Given) -> Tensor:
        """level = SSB after the run-in / (1 + strain) × (K - low) / K

        `above` is K less its lower bound.
        """
        capacity = self._low + above
        history = self._history(
            self._years, capacity, self._steepness(capacity, given).value, given
        )
        return history.ssb[-1] / (1 + history.strain.sum()) * (above / capacity)

    def _search(self, wanted: Tensor) -> Tensor:
        """In squares, in which what is left is nearly a straight line in K.

        The first guess is that a K of six of the largest catches would leave nothing.
        """

        def miss(square: Tensor, target: Tensor, *given: Tensor) -> Tensor:
            return self._left(pt.sqrt(square), _Given(*given)) ** 2 / target - 1

        target, least = pt.exp(2 * wanted), pt.maximum(6 * self._largest_catch - self._low, 0) ** 2
        first = Secant(target + least, least, -1, 0, np.inf)
        return pt.log(root_of(miss, first, [target, *self._given], _TOLERANCE)) / 2

    def _of_capacity(self) -> Coordinates:
        """The coordinate is log level. With an upper bound on K, it is logit(level / top level)."""

        def level(log: Tensor) -> Tensor:
            return pt.log(self._left(pt.exp(log), self._given))

        capacity = self._model["carrying_capacity"]
        top = None
        found = by_search(capacity - self._low, level, self._search)
        if self._high < np.inf:
            (top,) = substitute([found.coordinate], {capacity: pt.constant(np.float64(self._high))})

        def inverse(wanted: Tensor) -> Inverse:
            log_slope = 0.0
            if top is not None:
                wanted, log_slope = top - pt.softplus(-wanted), -pt.softplus(wanted)
            above = found.inverse(wanted)
            return Inverse(self._low + above.value, above.log_jacobian + log_slope)

        # No search could find a start at which the stock vanishes, so that gets a larger K.
        survives = found.coordinate > pt.log(_VANISHED * self._largest_catch)
        coordinate = (
            pt.where(survives, found.coordinate, pt.log(self._largest_catch))
            if top is None
            else pt.where(survives, -pt.log(pt.expm1(top - found.coordinate)), 0)
        )
        return Coordinates(coordinate, inverse, (self._low, self._high), suits_map=False)

    def declare(self) -> None:
        model = self._model
        given = self._given
        capacity = self._model["carrying_capacity"]
        found = self._of_capacity()
        if not self._is_shifted:
            model.sample_as("carrying_capacity", found)
            return
        support = model.support_of("steepness")
        steepness = model["steepness"]
        shifted = pt.log((steepness - support[0]) / (support[1] - steepness))
        shifted += self._shift(capacity, given)
        (level,) = substitute([found.coordinate], {given.steepness: shifted})
        model.sample_as("carrying_capacity", replace(found, coordinate=level))
        model.sample_as(
            "steepness",
            Coordinates(
                shifted, lambda _: self._steepness(capacity, given), support, suits_map=False
            ),
        )
