"""Each observation of a state-space model, predicted from those before it (Thygesen et al. 2017).

The order is by year, then series, then age. With the parameters held, an observation adds its
predictive density to the Laplace approximation. Taken as normal, that and its slope give its score.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import wrightomega

from bayeshom.engine.hessian.marginal import Marginal, Mode
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.laplace import is_flat, objective_terms
from bayeshom.modelling.declaration import Series, process_name, values_name
from bayeshom.modelling.definition import Definition

_WIDE = 10.0  # the SD about zero that SAM gives the first year's log states, and each gap's log
_TOLERANCE = 1e-4


class OneStep(NamedTuple):
    """For each value of a series; NaN in the first years. Counts have no residual here."""

    residual: np.ndarray
    log_score: np.ndarray


def _product(tape: Tape, first: Value, *others: Value) -> Value:
    return tape.apply(m.MULTIPLY, first, _product(tape, *others)) if others else first


class _Filter:
    """The tape's inputs are the states, the log observations, and switches for each observation,
    state and gap. A state that is switched off is held at its estimate.

    A gap counts only where the first year has no prior either, which is to reproduce SAM.
    """

    def __init__(self, density: Density, point: np.ndarray) -> None:
        self.series = density.definition.inputs.series
        names = density.definition.parameter_set.declared_random
        random = np.flatnonzero(density.is_among(names))
        graph = density.graph
        is_as_sam = any(is_flat(density, n) for n in names if n not in graph.builder.processes)
        gaps = graph.builder.unobserved if is_as_sam else {}
        self.years, count = density.years[random], len(self.series)
        sizes = [*[len(random)] * 2, *[len(series.values) for series in self.series] * 2]
        tape = Tape(sum(sizes := sizes + [len(years) for years, _ in gaps.values()]))
        states, self.state_switches, *rest = np.split(tape.inputs.at, np.cumsum(sizes)[:-1])
        self.logs = rest[:count]
        self.switches = rest[count : 2 * count]
        self.gaps = {n: (gaps[n][0], own) for n, own in zip(gaps, rest[2 * count :], strict=True)}
        self.point = np.r_[point[random], np.zeros(sum(sizes[1:]))]
        offsets = tape.offsets(point).copy()
        switch = np.zeros(len(point), int)
        offsets[random] = states
        switch[random] = self.state_switches
        tracer = density.tracer_at(tape, offsets)
        product = partial(_product, tape)

        def wide(logs: Value) -> Value:
            return product(logs, logs, np.array(0.5 / _WIDE**2))

        away = tape.apply(m.SUBTRACT, Slots(states), point[random])
        is_held = tape.apply(m.SUBTRACT, np.array(1.0), Slots(self.state_switches))
        terms = [product(is_held, away, away)]
        terms += [product(Slots(self.gaps[n][1]), wide(tracer(gaps[n][1]))) for n in gaps]
        for name, part in ((name, density.slices[name]) for name in names):
            if process := graph.builder.processes.get(name):
                by_year = Slots(switch[part][:: process.shape[1]])
                terms.append(product(by_year, tracer(graph.terms[process_name(name)].objective)))
            elif is_flat(density, name):
                terms.append(wide(Slots(offsets[part])))
            else:
                terms.append(tracer(objective_terms(density, [name])[name]))
        for series, own, switches in zip(self.series, self.logs, self.switches, strict=True):
            if series.family.has_normal_logs:
                self.point[own] = np.log(series.values)
                tracer.values[graph.model[values_name(series.name)]] = tape.apply(m.EXP, Slots(own))
            terms.append(product(Slots(switches), tracer(graph.terms[series.variable].objective)))
        joint = tape.sum(np.concatenate([tape.offsets(term).ravel() for term in terms]))
        self.marginal = Marginal(tape, joint, states, self.years)

    def switch_on(self, switches: np.ndarray) -> Mode | None:
        self.point = self.point.copy()
        self.point[switches] = 1.0
        if mode := self.marginal.mode(self.point, _TOLERANCE):
            self.point = mode.point
        return mode


def _groups(series: Series, year: int) -> list[np.ndarray]:
    """A year's values one by one; its counts together."""
    cells = np.flatnonzero(series.years == year)
    return (
        list(cells[:, None]) if series.family.has_normal_logs else ([cells] if len(cells) else [])
    )


def one_step_ahead(definition: Definition, values: Mapping[str, Any]) -> dict[str, OneStep]:
    """At those values of the parameters. What a user added to the model has no part in it."""
    density = Density(replace(definition, extensions=(), left_out={}))
    past = _Filter(density, density.unconstrain(values))
    found = {s.name: OneStep(*np.full((2, len(s.values)), np.nan)) for s in past.series}
    years = definition.inputs.coords["year"][definition.kind.unpredicted_years :]
    for series, switches in zip(past.series, past.switches, strict=True):
        past.point[switches[series.years < years[0]]] = 1.0
    for when, switches in past.gaps.values():
        past.point[switches[when < years[0]]] = 1.0
    for year in years:
        before = past.switch_on(past.state_switches[past.years <= year])
        for series, logs, switches in zip(past.series, past.logs, past.switches, strict=True):
            residual, log_score = found[series.name]
            for cells in _groups(series, year):
                if (after := past.switch_on(switches[cells])) and before:
                    added = after.value - before.value
                    log_score[cells] = -added / len(cells)
                    if series.family.has_normal_logs:
                        residual[cells] = _standard(added, past.marginal.slope(after)[logs[cells]])
                before = after
            if series.name in past.gaps and year in (gaps := past.gaps[series.name])[0]:
                before = past.switch_on(gaps[1][gaps[0] == year])
    return found


def _standard(added: float, slope: np.ndarray) -> np.ndarray:
    """The z for which added = z²/2 + log(z / slope) + log(2π)/2."""
    with np.errstate(divide="ignore"):
        square = wrightomega(2 * added + np.log(slope**2 / (2 * np.pi)))
    return np.asarray(np.sign(slope) * np.sqrt(square))
