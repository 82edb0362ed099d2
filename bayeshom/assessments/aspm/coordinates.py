"""The ASPM's sampling coordinates."""

from dataclasses import replace

import pytensor.tensor as pt

from bayeshom.assessments.aspm.inputs import Settings
from bayeshom.assessments.aspm.model import Dynamics, bias_correction, deviation_years
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse
from bayeshom.population.recruitment import beverton_holt


def declare(settings: Settings, model: Builder, dynamics: Dynamics) -> None:
    """The data inform recruits, not deviations.

    Sampled as log recruits, a small change in steepness no longer compounds over the generations
    into a collapse.
    """
    if "recruitment_deviation" not in model:
        return
    fishery, recruitment, history = dynamics
    years, zeros = deviation_years(model), pt.zeros(len(model.coords["year"]) + 1, "float64")

    def deviations(log_recruits: Tensor) -> Inverse:
        given = zeros[years].set(pt.exp(log_recruits))
        same = fishery.history(
            replace(recruitment, multiplier=(zeros + 1)[years].set(0), given=given)
        )
        curve = beverton_holt(same.ssb[years], recruitment.alpha, recruitment.beta)
        deviation = log_recruits - pt.log(curve) + bias_correction(settings, model)
        return Inverse(deviation, shortcuts=dict(zip(history, same, strict=True)))

    model.sample_as(
        "recruitment_deviation", Coordinates(pt.log(history.numbers[years, 0]), deviations)
    )
