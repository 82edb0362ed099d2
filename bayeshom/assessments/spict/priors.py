"""What follows from SPiCT's priors: the constants of its objective, and a lack of any posterior."""

from collections.abc import Mapping

import numpy as np

from bayeshom.modelling.declaration import Inputs
from bayeshom.modelling.normal_terms import LOG_ROOT_TWO_PI
from bayeshom.priors.prior import Prior


def _normal_on_log(value: float, median: float, sd: float) -> float:
    """Minus the log-density."""
    return float((np.log(value / median) / sd) ** 2 / 2 + np.log(sd) + LOG_ROOT_TWO_PI)


def objective_constant(inputs: Inputs, priors: Mapping[str, Prior]) -> float:
    """What SPiCT's objective has beyond ours. It changes no estimate.

    That is the normalising constant of each prior, and two priors on values that do not move: its
    stabiliser on an unused SD of effort, and its default prior on a shape that is fixed.
    """
    total = _normal_on_log(0.2, median=0.4, sd=10)
    if priors["shape"].is_fixed:
        total += _normal_on_log(float(priors["shape"].values["value"]), median=2, sd=2)
    integrated = {parameter.name for parameter in inputs.parameters if parameter.is_random}
    for name, prior in priors.items():
        sd = prior.values.get("sigma")
        if prior.distribution == "LogNormal" and name not in integrated and not isinstance(sd, str):
            count = len(inputs.coords["index_error"]) if name == "index_error_ratio" else 1
            total += count * float(np.log(prior.values["sigma"]) + LOG_ROOT_TWO_PI)
    return total


def why_no_posterior(priors: Mapping[str, Prior]) -> str:
    """As K grows, F tends to zero, and its random walk can still follow any catch."""
    of_scale = [name for name in priors if name == "carrying_capacity" or name.startswith("q_")]
    capacity = priors["carrying_capacity"]
    if np.isfinite(capacity.support[1]) or any(priors[n].distribution != "Flat" for n in of_scale):
        return ""
    return (
        "Under these priors nothing bounds the stock's size, so there is no posterior. Use "
        "--priors default, give carrying_capacity a proper prior, or make a point fit with --map."
    )
