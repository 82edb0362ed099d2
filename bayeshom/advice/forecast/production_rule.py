"""ICES's advice rule for a production model.

    target F = FMSY × min(1, B / Btrigger),  or zero if B is below Blim
    advice   = the 35th percentile of the catch at that F

The target is one F for all draws, or their median where F walks on. Unless the points were
given in tonnes, B is set against each draw's own BMSY, and the median of those ratios counts.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bayeshom.advice.forecast.opening import Opening
from bayeshom.advice.forecast.walking_f import log_catch_error
from bayeshom.advice.simulation.simulator import expected_ssb, share_of_fmsy

PERCENTILE = 0.35


def biomass_against(opening: Opening, point: str) -> np.ndarray:
    """Each replicate's, on the scale of that point in force."""
    return np.asarray(expected_ssb(opening.state) / opening.relative_points[point])


def target_share(opening: Opening) -> float:
    """Of FMSY."""
    points = opening.basis.points
    if np.median(biomass_against(opening, "Blim")) < points.get("Blim", 0):
        return 0.0
    return float(share_of_fmsy(np.median(biomass_against(opening, "Btrigger")), points["Btrigger"]))


def f_against_fmsy(opening: Opening, f: float) -> np.ndarray:
    """Each replicate's F when that one is asked for, on the scale of the FMSY in force."""
    return np.asarray(opening.state.fished(f).f / opening.relative_points["FMSY"])


def target_f(opening: Opening) -> float:
    """Where F walks on, it is the F at which the median of F / FMSY is the target's share."""
    f = opening.basis.points["FMSY"] * target_share(opening)
    if not (f and opening.basis.f_walks_on):
        return f
    overshoot = float(np.median(f_against_fmsy(opening, f))) / f
    return f / overshoot


def catches_at(opening: Opening, f: float) -> np.ndarray:
    return opening.advised(opening.targets.at_f(f))[0].catch


def _percentile_over_median(opening: Opening, target: float) -> float:
    """A point fit's spread is that of its error draws. Where F walks on, it is lognormal with the
    delta method's standard error, as in SPiCT."""
    if not opening.parts and (error := log_catch_error(opening.basis, target)):
        return float(np.exp(ndtri(PERCENTILE) * error))
    uncertain = catches_at(opening.uncertain or opening, target)
    percentile, median = np.quantile(uncertain, [PERCENTILE, 0.5])
    return float(percentile / median)


def advised_f(opening: Opening, target: float) -> float:
    """The F whose median catch is the advice."""
    advice = np.median(catches_at(opening, target)) * _percentile_over_median(opening, target)

    def excess(f: float) -> float:
        return float(np.median(catches_at(opening, f)) - advice)

    return float(brentq(excess, 0, target, xtol=1e-12))
