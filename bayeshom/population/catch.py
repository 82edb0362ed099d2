"""Catch equations. They take numbers, arrays or tensors, and run inside compiled code."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

# Harvest rates up to the knee are taken in full; beyond it they bend smoothly towards the ceiling.
HARVEST_KNEE, HARVEST_CEILING = 0.9, 0.99


@register_jitable
def caught_share(fishing: Any, total: Any) -> Any:
    """Baranov: the share of the year's starting numbers that is caught, from F and Z."""
    return fishing / total * (1 - np.exp(-total))


@register_jitable
def pope_numbers(survivors: Any, catch: Any, half_year_survival: Any) -> Any:
    """Numbers at the start of a year from its survivors and mid-year catch (Pope 1972)."""
    return (survivors / half_year_survival + catch) / half_year_survival


@register_jitable
def harvest_taken(wanted: Any) -> Any:
    """The harvest rate that can be taken, so that survivors stay positive."""
    room = HARVEST_CEILING - HARVEST_KNEE
    beyond = (wanted > HARVEST_KNEE) * (wanted - HARVEST_KNEE)
    return wanted - beyond + room * np.tanh(beyond / room)


@register_jitable
def feasible_harvest(wanted: float) -> tuple[float, float]:
    """The same for one number, with its slope."""
    if wanted <= HARVEST_KNEE:
        return wanted, 1.0
    taken = harvest_taken(wanted)
    return taken, 1 - ((taken - HARVEST_KNEE) / (HARVEST_CEILING - HARVEST_KNEE)) ** 2


@register_jitable
def excess_harvest(wanted: float) -> tuple[float, float]:
    """The squared log of how far a harvest rate overshoots the knee, with its slope."""
    if wanted <= HARVEST_KNEE:
        return 0.0, 0.0
    overshoot = np.log(wanted / HARVEST_KNEE)
    return overshoot**2, 2 * overshoot / wanted
