"""The standardised steps of a state-space model's processes, in one joint draw of its states.

The estimated states are smoothed, so their steps are too small and are correlated. Those of one
draw are independent and standard normal if the model is right (Thygesen et al. 2017).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshom.inference.density.density import Density
from bayeshom.inference.point.error_draws import with_error_draws
from bayeshom.inference.results.fit import Fit
from bayeshom.parallel import exclusively


@exclusively()
def process_residuals(fit: Fit) -> pd.DataFrame:
    """A row for each process, year and age. A fit without a covariance has none."""
    drawn = with_error_draws(fit)
    if drawn.n_draws == 1:
        return pd.DataFrame(columns=["process", "year", "age", "residual"])
    definition = replace(fit.definition, extensions=(), plain_coordinates=True)
    density = Density(definition)
    point = density.unconstrain({name: drawn.draws[name][-1] for name in definition.free})
    processes = density.graph.builder.processes
    steps = density.evaluate(
        {name: own.term.standardised for name, own in processes.items()}, point
    )
    parts = []
    for name, values in steps.items():
        years, ages = (definition.inputs.coords[dim] for dim in definition.parameters[name].dims)
        residuals = values[0]
        if "age" not in definition.inputs.coords:  # then its columns are steps within the year
            residuals = residuals.reshape(len(years), -1).sum(axis=1) / np.sqrt(len(ages))
            ages = ["all"]
        cells = pd.MultiIndex.from_product(
            [[name], years, map(str, ages)], names=["process", "year", "age"]
        )
        parts.append(pd.DataFrame({"residual": residuals}, cells).reset_index())
    return pd.concat(parts, ignore_index=True)
