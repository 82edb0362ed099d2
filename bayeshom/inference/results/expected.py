"""What a fit expects of a series, in some of its draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.density.vector import ParameterVector
from bayeshom.inference.results.fit import Fit
from bayeshom.modelling.declaration import Series
from bayeshom.parallel import exclusively


@exclusively()
def expected_of(fit: Fit, series: Series, draws: Any) -> np.ndarray:
    """Those of a bulky series are worked out from the parameters."""
    if not series.is_bulky:
        return np.asarray(fit.draws[f"{series.name}_expected"][draws])
    model = ParameterVector(replace(fit.definition, extensions=()), for_sampling=False)
    distinct, places = np.unique(draws, return_inverse=True)
    values = {rv: fit.draws[rv.name][distinct] for rv in model.graph.parameter_of}
    points = np.hstack([own.reshape(len(distinct), -1) for own in values.values()])

    tape = Tape(points.shape[1])
    offsets = np.split(tape.inputs.at, np.cumsum([own[0].size for own in values.values()]))
    given = {
        rv: tape.wrap(at.reshape(values[rv].shape[1:]))
        for rv, at in zip(values, offsets, strict=False)
    }
    expected = Tracer(tape, given, model.data)(model.graph.builder.expected[series.name])
    return np.asarray(tape.finish([expected]).evaluate(points)[0][places])
