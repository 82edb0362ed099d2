"""The coordinates in which a Stock Synthesis model is sampled."""

from bayeshom.assessments.ss3.model import Parts
from bayeshom.assessments.ss3.settings import Settings
from bayeshom.engine import Tensor
from bayeshom.modelling.builder import Builder
from bayeshom.modelling.coordinates import Coordinates, Inverse


def _about(parameter: Tensor, centre: Tensor) -> Coordinates:
    return Coordinates(parameter - centre, lambda offset: Inverse(centre + offset))


def declare(settings: Settings, model: Builder, parts: Parts) -> None:
    """Each log q is sampled about the value that fits best, which follows the stock's size and
    any power. With a power, log q itself lies on a thin ridge."""
    for gear, best in parts.best_log_q.items():
        name = f"log_q_{gear}"
        if name in model and model.is_free(name):
            model.sample_as(name, _about(model[name], best))
