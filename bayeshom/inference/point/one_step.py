"""Each observation of a state-space model, predicted from those before it (Thygesen et al. 2017).

The order is by year, then series, then age. With the parameters held, an observation adds its
predictive density to the Laplace approximation. Taken as normal, that and its slope give its score.

One approximation costs as much as the model is long, so a long model is cut into stretches that
share each one. The first half of a stretch only informs the predictions of its second half, and a
second sweep has the halves the other way round. The whole cost then grows as the years do.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.special import wrightomega

from bayeshom.engine.hessian.marginal import Mode
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.switched import Switched
from bayeshom.modelling.declaration import Series
from bayeshom.modelling.definition import Definition

_LEAST_SPAN = 16  # years in half a stretch, which is the least past that a prediction has
_FORGOTTEN = 3e-4  # a difference in a state, which is a log


class OneStep(NamedTuple):
    """For each value of a series; NaN in the first years. Counts have no residual here."""

    residual: np.ndarray
    log_score: np.ndarray


def _groups(series: Series, year: int) -> list[np.ndarray]:
    """A year's values one by one; its counts together."""
    cells = np.flatnonzero(series.years == year)
    return (
        list(cells[:, None]) if series.family.has_normal_logs else ([cells] if len(cells) else [])
    )


def _standard(added: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The z for which added = z²/2 + log(z / slope) + log(2π)/2."""
    with np.errstate(divide="ignore"):
        square = wrightomega(2 * added + np.log(slope**2 / (2 * np.pi)))
    return np.asarray(np.sign(slope) * np.sqrt(square))


class _Sweep:
    """It predicts so many years from its origin on, and every second such span after them."""

    def __init__(self, model: Switched, origin: int, span: int) -> None:
        self._model = model
        self._origin = origin
        self._span = span

    def _stretch(self, years: np.ndarray) -> np.ndarray:
        return (years - self._origin + self._span) // (2 * self._span)

    def _place(self, years: np.ndarray) -> np.ndarray:
        """In the years that are predicted, from zero; in the years before them, negative."""
        return (years - self._origin + self._span) % (2 * self._span) - self._span

    def _begin(self, is_on: np.ndarray) -> None:
        """With those of all the switches, except any that would join two stretches."""
        model = self._model
        switches = model.all_switches
        stretches = self._stretch(model.years[switches])
        if stretches.any():
            is_on = is_on & (self._stretch(model.earliest_years[switches]) == stretches)
        model.start_with(switches[is_on])

    def states_at(self, place: int) -> np.ndarray:
        """Those of the years at that place, given the stretch's data up to then."""
        model = self._model
        self._begin(self._place(model.years[model.all_switches]) <= place)
        is_there = self._place(model.years[model.states]) == place
        mode = model.switch_on(model.states[:0])
        return mode.point[model.states[is_there]] if mode else np.full(is_there.sum(), np.nan)

    def _values(self, mode: Mode | None) -> np.ndarray:
        """For each stretch; NaN without a mode."""
        years = self._model.years
        stretches = self._stretch(np.arange(years.min(), years.max() + 1))
        if mode is None:
            return np.full(stretches[-1] + 1, np.nan)
        return np.bincount(stretches, self._model.value_by_year(mode))

    def predict(self, years: np.ndarray, found: Mapping[str, OneStep]) -> None:
        """Fill in those of the years that are its own."""
        model = self._model
        places = self._place(years)
        switched_years = model.years[model.all_switches]
        self._begin((self._place(switched_years) < 0) | (switched_years < years[0]))
        for place in np.unique(places[places >= 0]):
            now = years[places == place]
            is_now = np.isin(model.years, now)
            before = self._values(
                model.switch_on(model.state_switches[is_now[model.state_switches]])
            )
            for series, logs, switches in zip(
                model.series, model.logs, model.switches, strict=True
            ):
                residual, log_score = found[series.name]
                for together in zip_longest(*(_groups(series, year) for year in now)):
                    groups = [cells for cells in together if cells is not None]
                    cells = np.concatenate(groups)
                    mode = model.switch_on(switches[cells])
                    after = self._values(mode)
                    added = (after - before)[self._stretch(series.years[cells])]
                    sizes = [len(group) for group in groups]
                    log_score[cells] = -added / np.repeat(sizes, sizes)
                    if mode and series.family.has_normal_logs:
                        residual[cells] = _standard(added, model.marginal.slope(mode)[logs[cells]])
                    before = after
                gaps = model.gap_switches.get(series.name)
                if gaps is not None and is_now[gaps].any():
                    before = self._values(model.switch_on(gaps[is_now[gaps]]))


def _sweeps(model: Switched, years: np.ndarray) -> list[_Sweep]:
    """With the shortest stretches that forget their start, or else one with all the years.

    Where one sweep begins to predict, the other ends, and has twice as long a past. If the two then
    agree about the states, the earlier past does not matter.
    """
    span = _LEAST_SPAN
    while 2 * span < len(years):
        sweeps = [_Sweep(model, origin, span) for origin in (years[0], years[0] + span)]
        if all(
            np.allclose(begins.states_at(-1), ends.states_at(span - 1), rtol=0, atol=_FORGOTTEN)
            for begins, ends in (sweeps, sweeps[::-1])
        ):
            return sweeps
        span += span // 2
    return [_Sweep(model, years[0], len(years))]


def one_step_ahead(definition: Definition, values: Mapping[str, Any]) -> dict[str, OneStep]:
    """At those values of the parameters. What a user added to the model has no part in it."""
    density = Density(replace(definition, extensions=(), left_out={}))
    model = Switched(density, density.unconstrain(values))
    found = {s.name: OneStep(*np.full((2, len(s.values)), np.nan)) for s in model.series}
    years = definition.inputs.coords["year"]
    for sweep in _sweeps(model, years):
        sweep.predict(years[definition.kind.unpredicted_years :], found)
    return found
