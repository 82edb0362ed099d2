"""In what two definitions are alike: enough to share a graph, or to be the same assessment."""

import hashlib
from typing import Any

import numpy as np

from bayeshom.io import migrate
from bayeshom.modelling.builder import swappable
from bayeshom.modelling.definition import Definition
from bayeshom.priors.variables import prior_structure


def layout_of(definition: Definition) -> list[Any]:
    """All about the inputs that shapes the graph."""
    inputs = definition.inputs
    return [
        {name: np.asarray(values).tolist() for name, values in inputs.coords.items()},
        {k: a.shape if a.dtype.kind == "f" else a.tolist() for k, a in inputs.arrays.items()},
        [(s.name, [np.asarray(c).tolist() for c in s.coords.values()]) for s in inputs.series],
        *(
            (s.name, np.asarray(marks).tolist())
            for s in inputs.series
            for marks in (s.missing, s.partial, s.dates, s.design)
            if marks is not None
        ),
        [repr(s.family) for s in inputs.series],
    ]


def structure_of(definition: Definition) -> str:
    """Equal for two definitions, without extensions, that differ only in their `pm.Data`."""
    parts = [
        definition.header.kind,
        definition.plain_coordinates,
        definition.header.laplace,
        definition.settings.model_dump_json(),
        layout_of(definition),
        {name: prior_structure(prior) for name, prior in definition.parameter_set.stated.items()},
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def fingerprints_of(definition: Definition) -> dict[str, str]:
    """Of its settings with its data, and of its priors.

    Inputs that are computed, such as weights from a growth curve, differ between processors in
    their last digit. So only `rounded_inputs` holds on another machine.
    """
    arrays = swappable(definition.inputs).items()
    data = {name: values.tolist() for name, values in arrays}
    rounded = {name: values.astype(np.float32).tolist() for name, values in arrays}
    for series in (each for each in definition.inputs.series if each.design is not None):
        marks = (series.years, series.bins, series.dates, series.design)
        sampling = {f"{series.name} sampling": [np.asarray(own).tolist() for own in marks]}
        data |= sampling
        rounded |= sampling
    of_method = {"last_year", "starting_values", *definition.kind.point_fit_defaults}
    stated = definition.settings.model_dump(exclude_defaults=True, exclude=of_method)
    settings = migrate.as_stated_in_1(
        definition.header.kind, definition.settings.model_dump(), stated
    )
    priors = {
        migrate.name_in_1(name): prior.describe()
        for name, prior in definition.parameter_set.stated.items()
    }
    parts = {"inputs": [settings, data], "rounded_inputs": [settings, rounded], "priors": priors}
    return {
        key: hashlib.sha256(repr(part).encode()).hexdigest()[:16] for key, part in parts.items()
    }


def model_fingerprint(definition: Definition) -> str:
    """Of its settings, data and priors together."""
    parts = fingerprints_of(definition)
    return parts["rounded_inputs"] + parts["priors"]
