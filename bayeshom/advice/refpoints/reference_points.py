"""The study that `refpoints` gives: its table of points, and the curves behind them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.advice.assumptions.agreed import stated_points
from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.choices import refuse, remarks, when, without_effect
from bayeshom.advice.assumptions.in_words import IN_TONNES, basis_line, future_in_words
from bayeshom.advice.refpoints import applied_points
from bayeshom.advice.refpoints.points import Derivation, Point
from bayeshom.advice.simulation.equilibrium import Msy
from bayeshom.errors import InputError
from bayeshom.studies.study import Study

_IN_TONNES = (*IN_TONNES, "BMSY", "MSY", "Deterministic BMSY", "Deterministic MSY")
_NEED_AGES = (
    "stock_type",
    "curves",
    "breakpoint",
    "exclude_years",
    "autocorrelation",
    "biology_years",
    "selectivity_years",
    "spr",
)


def title_for(basis: Basis) -> str:
    return f"Reference points: {basis.label}"


def _check(found: Derivation, given: Mapping[str, Any]) -> None:
    options = found.options
    refuse(given, dict.fromkeys(_NEED_AGES, found.own.without_ages))
    kind = found.basis.recruitment.kind
    is_blim_chosen = options.blim or options.bpa
    is_forced = isinstance(options.breakpoint, float)
    sets_blim = is_forced and not (is_blim_chosen or options.stock_type)
    has_own_limits = options.bpa == "lower-limit" and found.own.log_sd(found.own.size) is not None
    no_curves = when(kind != "resampled", f"recruitment is '{kind}', so no curves are fitted")
    no_segments = no_curves or when("segmented" not in options.curves, "no curve is segmented")
    refuse(
        given,
        {
            "curves": no_curves,
            "breakpoint": None if sets_blim or options.breakpoint == "free" else no_segments,
            "exclude_years": when(
                kind == "fitted" and (is_blim_chosen or sets_blim),
                "neither recruitment nor Blim comes from the stock-recruit pairs",
            ),
            "sigma_ssb": when(
                options.blim and (isinstance(options.bpa, float) or has_own_limits),
                "it links Blim and Bpa, and both are set",
            ),
            "limits": when(options.bpa != "lower-limit", "only bpa='lower-limit' uses it"),
            "stock_type": when(is_blim_chosen, "it sets Blim, which follows from blim or bpa"),
            "fpa_rule": when(options.fpa, "it sets Fpa, which is given"),
            "sigma_f": when(options.fpa, "it sets Fpa, which is given")
            or when(options.fpa_rule == "fp05", "only fpa_rule='flim' uses it"),
            "f_phi": when(not options.f_cv, "with f_cv at zero there is no error in F"),
        },
    )
    if not all(0 < share < 1 for share in options.spr):
        raise InputError("spr takes shares of the unfished level, between 0 and 1.")
    found.check()


def _deterministic(msy: Msy, basis: Basis) -> dict[str, Point]:
    msy = msy if np.isnan(msy.f).all() else msy.with_zeros()
    why = "no noise" if basis.stock.stated_msy else "no noise; as the Kobe plot"
    points = {
        "Deterministic FMSY": Point(msy.f, why),
        "Deterministic BMSY": Point(msy.ssb, why),
        "Deterministic MSY": Point(msy.catch, why),
    }
    total = Point(msy.total_f, "the same, with the bycatch fleets' F")
    return points | ({"Deterministic FMSY, all fleets": total} if basis.bycatch else {})


def _table(points: Mapping[str, Point]) -> pd.DataFrame:
    """A point with several draws gets its median and 95% limits."""
    rows = []
    for name, (value, why) in points.items():
        draws = np.nan_to_num(np.atleast_1d(value), nan=np.inf)  # beyond the highest F
        numbers = np.quantile(draws, [0.5, 0.025, 0.975], method="nearest")
        median, *limits = np.where(np.isfinite(numbers), numbers, np.nan)
        unit = "tonnes" if name in _IN_TONNES else "per year"
        rows.append((name, median, *(limits if len(draws) > 1 else [np.nan] * 2), unit, why))
    return pd.DataFrame(rows, columns=["point", "value", "lower", "upper", "unit", "basis"])


def _of_agreed_points(found: Derivation, given: Mapping[str, Any]) -> list[str]:
    stated = stated_points(found.own.fit)
    kept = [key for key in stated if key not in given and getattr(found.options, key)]
    if kept:
        return [f"model.toml gives {', '.join(kept)}. To work those out anew, give --no-agreed."]
    return without_effect(given, {"agreed": when(not stated, "no point is stated for this stock")})


def reference_points(found: Derivation, given: Mapping[str, Any]) -> Study:
    """`given` has the user's own options, without the model's defaults for them."""
    _check(found, given)
    options = found.options
    basis = found.basis
    points = found.points()
    steady = found.steady
    msy = found.deterministic_msy()
    table = _table(points | _deterministic(msy, steady))
    curves, chosen = found.curves()
    values = {name: found.value(name) for name in applied_points.NAMES.values()}
    line = basis_line(
        replace(found.future.basis, points={n: v for n, v in values.items() if v >= 0})
    )
    their_use = "those of forecasts, projections and the Kobe plot"
    if found.stock.stated_msy:
        their_use = "not used in advice, and are those of an equilibrium without noise"
    findings = [
        f"{options.replicates:,} replicates of {options.years} years.{chosen}",
        line,
        f"The deterministic points are {their_use}: "
        f"{future_in_words(replace(steady, noise=False))}.",
        *msy.lacking("Their deterministic points count as zero."),
        *found.about_members(),
        *applied_points.assumed_type(found),
        *applied_points.cautions(values, found.fp05.value),
        *applied_points.of_wrong_unit(found.own, values),
        *_of_agreed_points(found, given),
        *remarks(basis, options, found.is_random),
        *without_effect(given, found.idle_options()),
    ]
    if missing := [n for n, (v, _) in points.items() if np.ndim(v) == 0 and np.isnan(v)]:
        findings.append(
            f"Not found for F up to {found.highest_f:.2f}: {', '.join(missing)}. "
            "Try another --highest-f."
        )
    return Study(
        kind="refpoints",
        title=title_for(basis),
        tables={"points": table, "equilibrium": found.scan, **curves},
        findings=findings,
        converged=basis.converged,
        basis=line,
        options={**given, **applied_points.fleet_choices(basis)},
    )
