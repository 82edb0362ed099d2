"""Catch equations. They take numbers, arrays or tensors."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayeshom.population.arrays import where

# Harvest rates up to the knee are taken in full; beyond it they bend smoothly towards the ceiling.
HARVEST_KNEE, HARVEST_CEILING = 0.9, 0.99
HIGHEST_F = 5.0  # where every search for an F ends, as when yield has no peak


@register_jitable
def caught_share(fishing: Any, total: Any) -> Any:
    """Baranov: the share of the year's starting numbers that is caught, from F and Z."""
    return fishing / total * (1 - np.exp(-total))


def pope_year(survivors: Any, catch: Any, half_year_survival: Any) -> tuple[Any, Any]:
    """Numbers at the start of a year and F, from its survivors and mid-year catch (Pope 1972)."""
    numbers = (survivors / half_year_survival + catch) / half_year_survival
    return numbers, np.log1p(catch * half_year_survival / survivors)


def harvest_taken(wanted: Any) -> Any:
    """The harvest rate that can be taken, so that survivors stay positive."""
    room = HARVEST_CEILING - HARVEST_KNEE
    bent = HARVEST_KNEE + room * np.tanh((wanted - HARVEST_KNEE) / room)
    return where(wanted > HARVEST_KNEE, bent, wanted)


def excess_harvest(wanted: Any) -> Any:
    """The squared log of how far a harvest rate overshoots the knee."""
    beyond = wanted > HARVEST_KNEE
    return where(beyond, np.log(where(beyond, wanted, 1.0) / HARVEST_KNEE) ** 2, 0.0)
