"""ICES reference points, as section E of the southern horse mackerel annex derives them."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat

from bayeshom.advice import stock_recruit
from bayeshom.advice.basis import Z_95, Basis, recent_selectivity
from bayeshom.advice.density_dependence import Growth
from bayeshom.advice.equilibrium import KEPT_YEARS, Simulation, f_at_risk, peak_and_range
from bayeshom.advice.per_recruit import per_recruit_curve, per_recruit_points
from bayeshom.errors import InputError, check_limit
from bayeshom.io.schema import Schema, Span
from bayeshom.population.stock import AgeStock
from bayeshom.studies.study import Study

_IN_TONNES = ("Blim", "Bpa", "Btrigger", "BMSY", "MSY")
_DEFAULT_SIGMA = 0.2  # ICES's stand-in where an assessment gives no uncertainty
_TRIM = 3.0  # recruitment deviations are cut at this many SDs
_PER_RECRUIT_DRAWS = 200


class Options(Schema):
    curves: list[Literal["segmented", "ricker", "beverton-holt"]] = Field(
        ["segmented", "ricker", "beverton-holt"], min_length=1
    )
    breakpoint: PositiveFloat | Literal["bpa", "blim"] | None = None
    blim: PositiveFloat | None = None
    bpa: PositiveFloat | Literal["lower-limit"] | None = None
    btrigger: PositiveFloat | None = None
    sigma_ssb: NonNegativeFloat | None = None
    sigma_f: NonNegativeFloat | None = None
    biology_years: Span | None = None
    selectivity_years: Span | None = None
    exclude_years: list[int] = []
    f_cv: NonNegativeFloat = 0.212
    f_phi: float = Field(0.423, gt=-1, lt=1)
    ssb_cv: NonNegativeFloat = 0.0
    autocorrelation: bool = True
    highest_f: PositiveFloat | None = None
    f_steps: int = Field(40, ge=5, le=1000)
    spr: list[float] = [0.35, 0.4]
    replicates: int = 1000
    years: int = Field(200, gt=KEPT_YEARS)
    seed: int = Field(0, ge=0)


def _pool(stock: AgeStock, span: tuple[int, int] | None) -> np.ndarray:
    first, last = span or (stock.years[-10:][0], stock.years[-1])
    if first < stock.years[0] or last > stock.years[-1]:
        raise InputError(
            f"The years {first}-{last} must lie in {stock.years[0]}-{stock.years[-1]}."
        )
    return np.asarray((stock.years >= first) & (stock.years <= last))


def _without_zeros(weight: np.ndarray) -> np.ndarray:
    """A weight of zero means that none was measured: it takes that age's mean."""
    measured = np.maximum((weight > 0).sum(axis=1, keepdims=True), 1)
    return np.where(weight > 0, weight, weight.sum(axis=1, keepdims=True) / measured)


def simulation(
    stock: AgeStock, options: Options, breakpoint: float | None, growth: Growth | None
) -> Simulation:
    """`stock` has a draw for each replicate."""
    rng, rows, n = (
        np.random.default_rng(options.seed),
        _pool(stock, options.biology_years),
        options.replicates,
    )
    years, ssb, recruits = stock_recruit.pairs(stock)
    fitted = np.flatnonzero(~np.isin(years, options.exclude_years))
    if len(fitted) < 4:
        raise InputError("Fewer than four stock-recruit pairs remain. Exclude fewer years.")
    resampled = (np.arange(n)[:, None], rng.choice(fitted, (n, len(fitted))))
    curves = stock_recruit.fit_curves(
        options.curves, ssb[resampled], recruits[resampled], breakpoint
    )
    rho = stock_recruit.autocorrelation(np.log(recruits / curves(ssb))) * options.autocorrelation

    def series(correlation: Any) -> np.ndarray:
        shocks = rng.standard_normal((options.years + 1, n))
        return stock_recruit.autoregressive(shocks[1:], correlation, shocks[0]).T

    logs = [
        np.clip(series(rho), -_TRIM, _TRIM) * curves.sigma[:, None],
        series(options.f_phi)
        * options.f_cv
        / np.sqrt(1 - options.f_phi**2),  # f_cv is the innovations' SD
        series(0.0) * options.ssb_cv,
    ]
    selectivity = np.ascontiguousarray(
        recent_selectivity(stock, _pool(stock, options.selectivity_years))
    )
    weights = [_without_zeros(table[:, rows]) for table in (stock.stock_weight, stock.catch_weight)]
    biology = np.stack(
        [stock.natural_mortality[:, rows], *weights, stock.maturity[:, rows]], axis=2
    )
    before = [
        table[:, rows].mean(axis=1) for table in (stock.f_before_spawning, stock.m_before_spawning)
    ]
    return Simulation(
        selectivity=selectivity,
        biology=np.ascontiguousarray(biology),
        before_spawning=np.ascontiguousarray(np.stack(before, axis=1)),
        curves=curves,
        first_recruits=recruits.mean(axis=1),
        lag=int(stock.ages[0]),
        picks=rng.integers(
            [selectivity.shape[1], rows.sum()], size=(n, options.years, 2), dtype=np.int16
        ),
        noise=np.ascontiguousarray(np.exp(np.stack(logs, axis=-1))),
        growth=growth.table(stock.ages) if growth else np.zeros((0, 0)),
    )


def _schedule(sim: Simulation, replicate: int) -> np.ndarray:
    mortality, weight, catch_weight, maturity = sim.biology[replicate].mean(axis=0)
    selectivity = sim.selectivity[replicate].mean(axis=0)
    return np.array(
        [selectivity, mortality, catch_weight, weight * maturity, *sim.before_spawning[replicate]]
    )


def _biomass_points(
    basis: Basis, stock: AgeStock, options: Options
) -> dict[str, tuple[float, str]]:
    sd = basis.log_sd("ssb")
    sigma = (
        options.sigma_ssb
        if options.sigma_ssb is not None
        else _DEFAULT_SIGMA
        if sd is None
        else sd[-1]
    )
    buffer, words = float(np.exp(Z_95 * sigma)), f"exp(1.645 × {sigma:.2f})"
    bpa: Any = (options.bpa, "given") if options.bpa else None
    if options.bpa == "lower-limit":
        lower = np.median(stock.ssb, axis=0) * np.exp(-Z_95 * (sigma if sd is None else sd))
        bpa = (lower.mean(), "mean lower 90% limit of SSB")
    if options.blim:
        blim = (options.blim, "given")
    elif bpa:
        blim = (bpa[0] / buffer, f"Bpa / {words}")
    elif isinstance(options.breakpoint, float):
        blim = (options.breakpoint, "the forced breakpoint")
    else:
        ssb, recruits = (
            np.median(v, axis=0, keepdims=True) for v in stock_recruit.pairs(stock)[1:]
        )
        fitted = stock_recruit.fit_curves(["segmented"], ssb, recruits).b[0]
        blim = (fitted, "breakpoint of the segmented regression")
        if fitted >= 0.99 * ssb.max():  # no plateau in sight, so the fit says nothing of a limit
            blim = (ssb.min(), "lowest SSB, as the segmented regression finds no breakpoint")
    bpa = bpa or (blim[0] * buffer, f"Blim × {words}")
    return {
        "Blim": blim,
        "Bpa": bpa,
        "Btrigger": (options.btrigger, "given") if options.btrigger else (bpa[0], "Bpa"),
    }


def _fishing_points(
    basis: Basis, options: Options, sim: Simulation, grid: np.ndarray, blim: float, trigger: float
) -> tuple[dict[str, tuple[float, str]], pd.DataFrame]:
    sd = basis.log_sd("fbar")
    sigma = (
        options.sigma_f if options.sigma_f is not None else _DEFAULT_SIGMA if sd is None else sd[-1]
    )
    scan = sim.run(grid, blim)
    flim = f_at_risk(sim.run(grid, blim, error=False), 0.5)
    fp05 = f_at_risk(sim.run(grid, blim, trigger), 0.05)
    fpa = flim * np.exp(-Z_95 * sigma)
    peak, lower, upper, msy = peak_and_range(scan)
    caps = {"the peak of median catch": peak, "capped at Fpa": fpa, "capped at Fp05": fp05}
    reason = min(caps, key=lambda name: np.nan_to_num(caps[name], nan=np.inf))
    if caps[reason] != peak:  # the range then belongs to the capped value
        rising = scan[scan.f <= caps[reason]]
        lower = np.interp(
            0.95 * np.interp(caps[reason], scan.f, scan.catch), rising.catch, rising.f
        )
    points = {
        "FMSY": (caps[reason], reason),
        "FMSY lower": (lower, "95% of the median catch at FMSY"),
        "FMSY upper": (
            np.fmin(upper, np.fmin(fp05, fpa)),
            "95% of the peak, capped at Fp05 and Fpa",
        ),
        "FMSY uncapped": (peak, "peak of median catch, with advice error"),
        "MSY": (msy, "median catch at the uncapped FMSY"),
        "Flim": (flim, "50% risk of SSB at or below Blim, without advice error"),
        "Fpa": (fpa, f"Flim / exp(1.645 × {sigma:.2f})"),
        "Fp05": (fp05, "5% risk, with advice error and the Btrigger rule"),
        "F05": (f_at_risk(scan, 0.05), "5% risk, with advice error, at constant F"),
        "F50": (f_at_risk(scan, 0.5), "50% risk, with advice error, at constant F"),
    }
    return points, scan


def _table(points: dict[str, tuple[Any, str]]) -> pd.DataFrame:
    """A point with several draws gets its median and 95% limits."""
    rows = []
    for name, (value, basis) in points.items():
        draws = np.nan_to_num(np.atleast_1d(value), nan=np.inf)  # beyond the highest F
        numbers = np.quantile(draws, [0.5, 0.025, 0.975], method="nearest")
        median, *limits = np.where(np.isfinite(numbers), numbers, np.nan)
        unit = "tonnes" if name in _IN_TONNES else "per year"
        rows.append((name, median, *(limits if len(draws) > 1 else [np.nan] * 2), unit, basis))
    return pd.DataFrame(rows, columns=["point", "value", "lower", "upper", "unit", "basis"])


def title_for(basis: Basis) -> str:
    return f"Reference points: {basis.label}"


def reference_points(basis: Basis, options: Options, growth: Growth | None = None) -> Study:
    title, stock = title_for(basis), basis.stock
    if not isinstance(stock, AgeStock):
        return _of_production_model(basis, options, title, growth)
    check_limit("replicates", options.replicates, least=1)
    check_limit(
        "simulated values", options.replicates * max(3 * options.years, stock.numbers[0].size)
    )
    if not all(0 < share < 1 for share in options.spr):
        raise InputError("spr takes shares of the unfished level, between 0 and 1.")
    points: dict[str, tuple[Any, str]] = dict(_biomass_points(basis, stock, options))
    named = {"bpa": points["Bpa"][0], "blim": points["Blim"][0]}
    breakpoint = (
        named[options.breakpoint] if isinstance(options.breakpoint, str) else options.breakpoint
    )
    sim = simulation(stock.take(basis.draws_for(options.replicates)), options, breakpoint, growth)

    chosen = np.linspace(0, options.replicates - 1, min(stock.n_draws, _PER_RECRUIT_DRAWS)).astype(
        int
    )
    schedules = [_schedule(sim, replicate) for replicate in chosen]
    typical = np.mean(schedules, axis=0)
    highest = options.highest_f or float(
        np.fmin(per_recruit_points(typical, [0.05])["F5%SPR"], 2.0)
    )
    grid = np.linspace(0, highest, options.f_steps)
    fishing, scan = _fishing_points(
        basis, options, sim, grid, points["Blim"][0], points["Btrigger"][0]
    )
    simple = pd.DataFrame([per_recruit_points(schedule, options.spr) for schedule in schedules])
    points = (
        fishing
        | points
        | {str(n): (v.to_numpy(), "per recruit, at fixed weights") for n, v in simple.items()}
    )

    years, ssb, recruits = (np.median(np.atleast_2d(v), axis=0) for v in stock_recruit.pairs(stock))
    levels = np.linspace(0, 1.1 * ssb.max(), 60)
    table = _table(points)
    tables = {
        "points": table,
        "equilibrium": scan,
        "per_recruit": per_recruit_curve(typical, grid),
        "stock_recruit": pd.DataFrame(
            {"year": years.astype(int), "ssb": ssb, "recruitment": recruits}
        ),
        "curve": pd.DataFrame(
            {"ssb": levels, "recruitment": np.median(sim.curves(levels[None]), axis=0)}
        ),
    }
    shares = np.bincount(sim.curves.kind, minlength=3) / options.replicates
    used = ", ".join(
        f"{name} {share:.0%}"
        for name, share in zip(stock_recruit.CURVES, shares, strict=True)
        if share
    )
    findings = [
        f"{options.replicates:,} replicates of {options.years} years. Curves chosen: {used}."
    ]
    if growth:
        findings.append("Weights at age depend on total biomass.")
    if missing := [name for name, (value, _) in fishing.items() if np.isnan(value)]:
        findings.append(
            f"Not found for F up to {highest:.2f}: {', '.join(missing)}. Try another --highest-f."
        )
    return Study(
        kind="refpoints", title=title, tables=tables, findings=findings, converged=basis.converged
    )


def _of_production_model(
    basis: Basis, options: Options, title: str, growth: Growth | None
) -> Study:
    assert basis.fit is not None
    if growth:
        raise InputError("Density-dependent weights need an age-structured stock.")
    draws, why = basis.fit.draws, "the production curve"
    middle = float(np.median(draws["b_msy"]))
    points: dict[str, tuple[Any, str]] = {
        "FMSY": (draws["f_msy"], why),
        "MSY": (draws["msy"], why),
        "BMSY": (draws["b_msy"], why),
        "Btrigger": (options.btrigger, "given") if options.btrigger else (0.5 * middle, "0.5 BMSY"),
        "Blim": (options.blim, "given") if options.blim else (0.3 * middle, "0.3 BMSY"),
    }
    return Study(
        kind="refpoints",
        title=title,
        tables={"points": _table(points)},
        findings=[],
        converged=basis.converged,
    )
