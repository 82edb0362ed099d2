"""Priors on quantities that the parameters imply, such as one year's depletion or FMSY.

The joint prior is multiplied by the density of each, as in JABBA and SPiCT. A LogNormal counts as
a normal density of the log, and a LogitNormal as one of the logit, so a very wide one does nothing.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import substitute
from bayeshom.errors import InputError
from bayeshom.priors.families import FAMILIES, NORMAL_ON_A_SCALE, STRETCHED
from bayeshom.priors.joint import normal_score
from bayeshom.priors.mixture import Mixture
from bayeshom.priors.prior import Prior
from bayeshom.priors.variables import as_distribution, numbers_in_model

YEARLY = ("ssb", "biomass", "depletion", "fbar", "recruitment", "b_over_bmsy", "f_over_fmsy")
OF_MSY = ("msy", "f_msy", "b_msy")
SINGLE = (*OF_MSY, "carrying_capacity", "unfished_ssb", "index_error_ratio", "catch_error_ratio")
# A stretched prior has no density at its limits, where a fit may start. So from this share of its
# width inside them, it falls off as a normal density with that SD.
_EDGE = 1e-3


def quantity_and_year(key: str) -> tuple[str, int | None] | None:
    """What a key such as `depletion_2015` or `f_msy` is about, if it is about a quantity."""
    if dated := re.fullmatch(rf"({'|'.join(YEARLY)})_(\d{{1,4}})", key):
        return dated[1], int(dated[2])
    return (key, None) if key in (*SINGLE, *YEARLY) else None


def _has_wall(prior: Prior) -> bool:
    """Whether its density ends abruptly, at a value that the quantity could take."""
    if isinstance(prior, Mixture):
        return any(each.distribution in STRETCHED or _has_wall(each) for each in prior.components)
    if prior.distribution == "Beta":
        return min(prior.values.values()) <= 1
    if prior.distribution == "LogitNormal":
        return False
    return prior.support != FAMILIES[prior.distribution].support or not prior.values


@dataclass(frozen=True)
class Derived:
    quantity: str
    year: int | None
    prior: Prior

    def __post_init__(self) -> None:
        prior = self.prior
        if self.quantity in YEARLY and self.year is None:
            raise InputError(
                f"{prior.source}: {self.quantity} has a value for each year. Put the year in the "
                f"entry's name, as in [{self.quantity}_2015]."
            )
        if prior.is_fixed or not prior.is_one_number:
            raise InputError(
                f"{prior.source}: {self.quantity} follows from the parameters, so it cannot be "
                "fixed, relative or correlated. Give a proper distribution of single numbers."
            )
        if _has_wall(prior):
            raise InputError(
                f"{prior.source}: a sampler cannot keep to a hard limit on {self.quantity}. Give a "
                'prior that falls to zero, such as distribution = "LogNormal" with a range.'
            )

    def among(self, values: Mapping[str, Any], years: np.ndarray) -> Any:
        """The quantity, from a model's variables or from draws."""
        own = values[self.quantity]
        return own if self.year is None else own[..., int(self.year - years[0])]

    def _weight(self, value: Any, numbers: Mapping[str, Any], log_density: Any, clip: Any) -> Any:
        prior = self.prior
        beyond = 0.0
        if prior.distribution in STRETCHED:
            low, high = prior.support
            edge = _EDGE * (high - low)
            inside = clip(value, low + edge, high - edge)
            beyond = ((value - inside) / edge) ** 2 / 2
            value = inside
        if prior.distribution in NORMAL_ON_A_SCALE:
            return -(normal_score(prior, numbers, value) ** 2) / 2 - beyond
        return log_density(value) - beyond

    def log_weight(self, draws: np.ndarray) -> np.ndarray:
        """What it adds to the log-density at those values of the quantity."""
        return np.asarray(self._weight(draws, self.prior.values, self.prior.log_density, np.clip))

    def add_to_model(self, key: str, value: Tensor) -> Tensor:
        numbers = numbers_in_model(key, self.prior)

        def log_density(value: Tensor) -> Tensor:
            blank = value.type()  # PyMC would take the model's variables for random draws
            found = pm.logp(as_distribution(self.prior, numbers), blank)
            return substitute([found], {blank: value})[0]

        return pm.Potential(f"{key}_prior", self._weight(value, numbers, log_density, pt.clip))
