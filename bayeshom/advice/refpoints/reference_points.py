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
from bayeshom.advice.labels import span
from bayeshom.advice.refpoints import applied_points, long_term
from bayeshom.advice.refpoints.per_recruit import per_recruit_curve, per_recruit_points
from bayeshom.advice.refpoints.points import Derivation, Point
from bayeshom.advice.simulation import stock_recruit
from bayeshom.advice.simulation.equilibrium import Msy, deterministic_msy, steady_future
from bayeshom.errors import InputError
from bayeshom.population.stock import AgeStock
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
    stock = found.own.stock
    no_ages = when(not found.has_ages, "a production model has no ages or recruits")
    refuse(given, dict.fromkeys(_NEED_AGES, no_ages))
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
    if isinstance(stock, AgeStock) and options.exclude_years:
        years = stock_recruit.pairs(stock)[0]
        if outside := sorted(set(options.exclude_years) - set(years.tolist())):
            raise InputError(
                f"exclude_years: there is no recruitment of {outside[0]} with a known SSB. Give "
                f"the years in which the fish recruited, within {span(years)}."
            )


def _idle(found: Derivation, given: Mapping[str, Any]) -> list[str]:
    stock = found.own.stock
    basis = found.basis
    if not isinstance(stock, AgeStock):
        is_random = stock.sigma_process.any() or found.options.f_cv or found.options.ssb_cv
        return remarks(basis, found.options, bool(is_random))
    tables = [stock.natural_mortality, stock.stock_weight, stock.maturity, stock.m_before_spawning]
    tables += [stock.f_before_spawning, *([stock.catch_weight] if not stock.fleets else [])]
    fleets = basis.directed
    is_steady = all((t == t[:, :1]).all() for t in tables)
    if fleets:
        has_one = len(set(fleets.pattern[:, fleets.directed_column])) == 1
    else:
        fishing = stock.fishing_mortality[0, stock.fbar(stock.fishing_mortality)[0] > 0]
        shares = fishing / fishing.sum(axis=1, keepdims=True)
        has_one = not stock.fleets and np.allclose(shares, shares[:1])
    is_independent = (
        basis.recruitment.kind == "fitted"
        and stock.curve
        and not np.any(stock.curve.autocorrelation)
    )
    reasons = {
        "biology_years": when(is_steady, "biology is the same in every year"),
        "selectivity_years": when(has_one, "selectivity is the same in every year"),
        "estimation_error": when(
            basis.fit and basis.recruitment.kind == "resampled",
            "resampled pairs stand for it",
        ),
        "autocorrelation": when(is_independent, "the fitted deviations have none"),
    }
    return remarks(basis, found.options, True) + without_effect(given, reasons)


def _about_fmsy(found: Derivation) -> dict[str, Point]:
    scan = found.scan
    fmsy = found.fmsy.value
    peak, lower, upper, msy = long_term.peak_and_range(scan)
    if fmsy != peak and fmsy >= 0:  # the range then belongs to the capped value
        catch = 0.95 * np.interp(fmsy, scan.f, scan.catch)
        lower = min(np.interp(catch, np.maximum.accumulate(scan.catch), scan.f), fmsy)
    upper = np.fmin.reduce([upper, found.fp05.value, found.fpa.value, found.flim.value])
    why = "FMSY, as given" if fmsy > upper else "95% of the peak, capped at Fp05, Fpa and Flim"
    return {
        "FMSY lower": Point(lower, "95% of the median catch at FMSY"),
        "FMSY upper": Point(fmsy if fmsy > upper else upper, why),
        "FMSY uncapped": Point(peak, "peak of median catch, with advice error"),
        "MSY": Point(msy, "median catch at the uncapped FMSY"),
    }


def _deterministic(msy: Msy, basis: Basis) -> dict[str, Point]:
    msy = msy if np.isnan(msy.f).all() else msy.with_zeros()
    why = "no noise; as the Kobe plot"
    points = {
        "Deterministic FMSY": Point(msy.f, why),
        "Deterministic BMSY": Point(msy.ssb, why),
        "Deterministic MSY": Point(msy.catch, why),
    }
    total = Point(msy.total_f, "the same, with the bycatch fleets' F")
    return points | ({"Deterministic FMSY, all fleets": total} if basis.bycatch else {})


def _points(found: Derivation) -> dict[str, Point]:
    limits = {"Flim": found.flim, "Fpa": found.fpa, "Fp05": found.fp05}
    limits |= {"F05": found.at_constant_f(0.05), "F50": found.at_constant_f(0.5)}
    if not found.has_ages:
        assert found.own.fit is not None
        draws = found.own.fit.draws
        why = "the production curve"
        curve = {"MSY": Point(draws["msy"], why), "BMSY": Point(draws["b_msy"], why)}
        biomass = {"Btrigger": found.btrigger, "Blim": found.blim, "Bpa": found.bpa}
        return {"FMSY": found.fmsy, **curve, **biomass, **limits}
    biomass = {"Blim": found.blim, "Bpa": found.bpa, "Btrigger": found.btrigger}
    why = "per recruit, at fixed weights" + (", without bycatch" if found.basis.bycatch else "")
    simple = per_recruit_points(found.one_recruit, found.options.spr)
    per_recruit = {name: Point(values, why) for name, values in simple.items()}
    return {"FMSY": found.fmsy, **_about_fmsy(found), **limits, **biomass, **per_recruit}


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


def _curves(found: Derivation, stock: AgeStock) -> tuple[dict[str, pd.DataFrame], str]:
    """The tables behind the plots of recruitment and per recruit, and which curves were chosen."""
    years, ssb, recruits = (np.median(np.atleast_2d(v), axis=0) for v in stock_recruit.pairs(stock))
    start: Any = found.future.start
    curves = start.environment.recruits.curves
    levels = np.linspace(0, 1.1 * ssb.max(), 60)
    pairs = {"year": years.astype(int), "ssb": ssb, "recruitment": recruits}
    tables = {
        "per_recruit": per_recruit_curve(found.one_recruit, found.scan.f.to_numpy()),
        "stock_recruit": pd.DataFrame(
            pairs | {"excluded": np.isin(years, found.options.exclude_years)}
        ),
        "curve": pd.DataFrame(
            {"ssb": levels, "recruitment": np.median(curves(levels[:, None]), axis=1)}
        ),
    }
    shares = {name: np.mean(curves.kind == i) for i, name in enumerate(stock_recruit.CURVES)}
    used = ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share)
    return tables, f" Curves chosen: {used}." if found.basis.recruitment.kind == "resampled" else ""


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
    stock = found.own.stock
    points = _points(found)
    steady = replace(
        found.own, fleets=basis.fleets, with_bycatch=basis.with_bycatch, split=basis.split
    )
    msy = deterministic_msy(steady_future(steady).start)
    table = _table(points | _deterministic(msy, steady))
    curves, chosen = _curves(found, stock) if isinstance(stock, AgeStock) else ({}, "")
    values = {name: found.value(name) for name in applied_points.NAMES.values()}
    line = basis_line(
        replace(found.future.basis, points={n: v for n, v in values.items() if v >= 0})
    )
    findings = [
        f"{options.replicates:,} replicates of {options.years} years.{chosen}",
        line,
        "The deterministic points are those of forecasts, projections and the Kobe plot: "
        f"{future_in_words(replace(steady, noise=False))}.",
        *msy.lacking("Their deterministic points count as zero."),
        *applied_points.assumed_type(found),
        *applied_points.cautions(values, found.fp05.value),
        *applied_points.of_wrong_unit(found.own, values),
        *_of_agreed_points(found, given),
        *_idle(found, given),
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
