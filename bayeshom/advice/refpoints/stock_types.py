"""Blim from the pairs of SSB and recruitment, by ICES's six types of stock."""

from typing import NamedTuple

import numpy as np

from bayeshom.advice.options import StockType
from bayeshom.advice.simulation.stock_recruit import fit_curves
from bayeshom.errors import InputError

NARROW_RANGE = 6  # for which the lowest SSB is Bpa, and not Blim
_AT_EDGE = 0.01  # a breakpoint within this share of the lowest or highest SSB lies on it
_HUGE = 0.9  # the quantile above which a year class counts as huge
_CHI_SQUARE_95 = 3.84


class Limit(NamedTuple):
    ssb: float
    why: str


def _evident_type(ssb: np.ndarray, breakpoint: float) -> tuple[StockType, str]:
    if breakpoint >= (1 - _AT_EDGE) * ssb.max():
        return 3, "recruitment does not level off"
    if breakpoint <= (1 + _AT_EDGE) * ssb.min():
        return 5, "recruitment does not fall at low SSB"
    return 2, "recruitment falls at low SSB"


def limit_of(ssb: np.ndarray, recruits: np.ndarray, chosen: StockType | None) -> Limit:
    """Without a chosen type, the segmented regression tells types 2, 3 and 5 apart."""
    curve = fit_curves(["segmented"], ssb[None], recruits[None])
    breakpoint = float(curve.b[0])
    stock_type, evidence = (chosen, "chosen") if chosen else _evident_type(ssb, breakpoint)

    # Twice the log of the likelihood ratio, against recruitment that is the same at any SSB.
    with np.errstate(all="ignore"):
        gain = 2 * len(ssb) * np.log(np.log(recruits).std() / curve.sigma[0])
    if not chosen and stock_type != 5 and gain < _CHI_SQUARE_95:
        evidence += ", though a constant level fits about as well"

    match stock_type:
        case 1:
            is_huge = recruits >= np.quantile(recruits, _HUGE)
            limit = ssb[is_huge].min()
            rule = "lowest SSB that gave a year class in the top tenth"
        case 2:
            limit, rule = breakpoint, "breakpoint of the segmented regression"
        case 3:
            limit = ssb.max()
            rule = "highest SSB"
        case 4:
            raise InputError("ICES has no rule for Blim in a stock of type 4. Give blim instead.")
        case _:
            limit = ssb.min()
            rule = "lowest SSB"
    return Limit(float(limit), f"{rule}; stock type {stock_type}, as {evidence}")
