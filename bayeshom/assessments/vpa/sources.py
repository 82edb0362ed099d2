"""The VPA's data in years to come: catch at age, which it takes as exact, and indices at age."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bayeshom.assessments.catch_at_age import measured, measured_biology
from bayeshom.assessments.vpa.inputs import Settings
from bayeshom.assessments.vpa.model import log_pooled, log_powered, log_share_present
from bayeshom.io.table import Table
from bayeshom.modelling.declaration import Draws, Inputs
from bayeshom.modelling.sources import Sample, Source
from bayeshom.population.truth import TrueYear


def sources(
    settings: Settings, inputs: Inputs, draws: Draws, tables: Mapping[str, Table]
) -> list[Source]:
    def observe(name: str, year: TrueYear, sample: Sample) -> np.ndarray:
        ages = inputs.coords[f"{name}_age"]
        timing = settings.fleets[name].timing
        own = ages - inputs.coords["age"][0]
        numbers = year.at_age.numbers
        total = year.at_age.total
        logs = np.log(numbers[:, own])
        present = log_share_present(total[:, own], timing)
        if inputs.arrays[f"{name}_is_pooled"].any():
            older = np.s_[:, own[-1] :]
            logs[:, -1] = log_pooled(numbers[older], total[older], timing) - present[:, -1]
        if (power := draws.get(f"power_{name}")) is not None:
            young = power.shape[1]
            typical = inputs.arrays["typical_numbers"][own[:young]]
            logs[:, :young] = log_powered(logs[:, :young], typical, power)
        q_of = np.searchsorted(inputs.coords[f"{name}_q_age"], ages, side="right") - 1
        return sample(name, draws[f"q_{name}"][:, q_of] * np.exp(logs + present), ages)

    surveys = [
        Source(
            table=settings.fleets[series.name].table or series.name,
            columns=inputs.coords[f"{series.name}_age"],
            observe=partial(observe, series.name),
            series=series.name,
        )
        for series in inputs.series
    ]
    return [
        Source(
            table=settings.catch_numbers,
            columns=inputs.coords["age"],
            observe=lambda year, _: year.at_age.caught,
        ),
        *surveys,
        *measured_biology(settings, inputs),
        *measured(settings.catch_weight, inputs, lambda y: y.at_age.catch_weight, settings.to_kg),
    ]
