"""A state-space model's Laplace approximation, with a switch for each part of it."""

from functools import cached_property, partial

import numpy as np

from bayeshom.engine.hessian.marginal import Marginal, Mode
from bayeshom.engine.hessian.sparse import derivatives
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.laplace import is_flat, objective_terms
from bayeshom.modelling.declaration import process_name, values_name

_WIDE = 10.0  # the SD about zero that SAM gives the first year's log states, and each gap's log
_TOLERANCE = 1e-4


def _product(tape: Tape, first: Value, *others: Value) -> Value:
    return tape.apply(m.MULTIPLY, first, _product(tape, *others)) if others else first


class Switched:
    """The tape's inputs are the states, the log observations, and switches for each observation,
    state and gap. A state that is switched off has a vague prior about its estimate.

    A gap counts only where the first year has no prior either, which is to reproduce SAM.
    """

    def __init__(self, density: Density, point: np.ndarray) -> None:
        self.series = density.definition.inputs.series
        names = density.definition.parameter_set.declared_random
        random = np.flatnonzero(density.is_among(names))
        graph = density.graph
        is_as_sam = any(is_flat(density, n) for n in names if n not in graph.builder.processes)
        gaps = graph.builder.unobserved if is_as_sam else {}

        first_year = density.definition.inputs.coords["year"][0]
        state_years = np.maximum(density.years[random], first_year)
        observed_years = [series.years for series in self.series]
        gap_years = [years for years, _ in gaps.values()]
        by_part = [state_years, state_years, *observed_years, *observed_years, *gap_years]
        self.years = np.concatenate(by_part)  # of each input
        self._tape = tape = Tape(len(self.years))
        parts = iter(np.split(tape.inputs.at, np.cumsum([len(each) for each in by_part])[:-1]))
        self.states = states = next(parts)
        self.state_switches = next(parts)
        self.logs = [next(parts) for _ in self.series]
        self.switches = [next(parts) for _ in self.series]
        self.gap_switches = {name: next(parts) for name in gaps}
        self.all_switches = np.concatenate(
            [self.state_switches, *self.switches, *self.gap_switches.values()]
        )
        self._all_off = np.zeros(len(self.years))
        self._all_off[states] = point[random]

        offsets = tape.offsets(point).copy()
        offsets[random] = states
        switch = np.zeros(len(point), int)
        switch[random] = self.state_switches
        tracer = density.tracer_at(tape, offsets)
        product = partial(_product, tape)
        terms = []
        term_years = []

        def add(term: Value, years: np.ndarray) -> None:
            terms.append(tape.offsets(term).ravel())
            term_years.append(np.broadcast_to(years, terms[-1].shape))

        def add_switched(switches: np.ndarray, term: Value) -> None:
            add(product(Slots(switches), term), self.years[switches])

        def wide(logs: Value) -> Value:
            return product(logs, logs, np.array(0.5 / _WIDE**2))

        away = tape.apply(m.SUBTRACT, Slots(states), point[random])
        is_off = tape.apply(m.SUBTRACT, np.array(1.0), Slots(self.state_switches))
        add(product(is_off, away, away), state_years)
        for name, (_, expected) in gaps.items():
            add_switched(self.gap_switches[name], wide(tracer(expected)))
        for name in names:
            part = density.slices[name]
            if process := graph.builder.processes.get(name):
                by_row = switch[part][:: process.shape[1]]
                add_switched(by_row, tracer(graph.terms[process_name(name)].objective))
            elif is_flat(density, name):
                add(wide(Slots(offsets[part])), first_year)
            else:
                add(tracer(objective_terms(density, [name])[name]), first_year)
        for series, logs, switches in zip(self.series, self.logs, self.switches, strict=True):
            if series.family.has_normal_logs:
                self._all_off[logs] = np.log(series.values)
                values = graph.model[values_name(series.name)]
                tracer.values[values] = tape.apply(m.EXP, Slots(logs))
            add_switched(switches, tracer(graph.terms[series.variable].objective))
        self._term_years = np.concatenate(term_years)
        self._terms = tape.finish([Slots(np.concatenate(terms))])
        self._joint = tape.sum(np.concatenate(terms))
        self.marginal = Marginal(tape, self._joint, states, state_years)
        self._point = self._all_off

    @cached_property
    def earliest_years(self) -> np.ndarray:
        """For each switch among the inputs, the first year of any state that its term involves."""
        inputs = np.sort(np.r_[self.states, self.all_switches])
        found = derivatives(self._tape, self._joint, inputs)
        with_state = found.columns < len(self.states)
        earliest = self.years.copy()
        np.minimum.at(
            earliest, inputs[found.rows[with_state]], self.years[found.columns[with_state]]
        )
        for year in np.unique(self.years[self.state_switches]):  # its states go on or off together
            own = self.state_switches[self.years[self.state_switches] == year]
            earliest[own] = earliest[own].min()
        return earliest

    def start_with(self, switches: np.ndarray) -> None:
        """Only those are on."""
        self._point = self._all_off.copy()
        self._point[switches] = 1.0

    def switch_on(self, switches: np.ndarray) -> Mode | None:
        self._point = self._point.copy()
        self._point[switches] = 1.0
        if mode := self.marginal.mode(self._point, _TOLERANCE):
            self._point = mode.point
        return mode

    def value_by_year(self, mode: Mode) -> np.ndarray:
        """From the first year on. The sum is minus the log-likelihood, but for a constant."""
        ((terms,),) = self._terms.evaluate(mode.point[None])
        years = np.r_[self._term_years, self.years[self.marginal.random]]
        return np.bincount(years - self.years.min(), np.r_[terms, np.log(mode.factor[:, 0])])
