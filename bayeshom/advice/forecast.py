"""The short-term forecast and its catch options: section D of the southern horse mackerel annex."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.optimize import brentq

from bayeshom.advice.basis import Basis
from bayeshom.advice.dynamics import HIGHEST_F, Baranov, Dynamics, Surplus
from bayeshom.errors import InputError
from bayeshom.io.schema import Schema
from bayeshom.population.stock import AgeStock, BiomassStock
from bayeshom.studies.study import Study

_MOST_DRAWS = 4000
POINTS = {"fmsy": "FMSY", "fpa": "Fpa", "flim": "Flim", "blim": "Blim", "btrigger": "Btrigger"}


class Options(Schema):
    fmsy: PositiveFloat | None = None
    fpa: PositiveFloat | None = None
    flim: PositiveFloat | None = None
    blim: PositiveFloat | None = None
    btrigger: PositiveFloat | None = None
    catches: list[NonNegativeFloat] = []
    intermediate_catch: NonNegativeFloat | None = None
    status_quo_years: int | None = Field(None, ge=1)  # 1 with ages, as the annex; otherwise 3
    # For a production model, as Abaunza et al. (2003): each option's F already in the last year.
    from_last_year: bool = False
    seed: int = Field(0, ge=0)


def _start(stock: AgeStock | BiomassStock, options: Options) -> tuple[Dynamics, np.ndarray]:
    """The stock in the first year of the forecast, and status quo F."""
    n = stock.n_draws
    shocks = np.random.default_rng(options.seed).standard_normal((6, n)) * (n > 1)
    if isinstance(stock, BiomassStock):
        biomass = stock.biomass[:, -2 if options.from_last_year else -1]
        recent = stock.fishing_mortality[:, -(options.status_quo_years or 3) :]
        return Surplus(stock, biomass, np.exp(shocks * stock.sigma_process)), recent.mean(axis=1)
    if options.from_last_year:
        raise InputError("from_last_year applies to production models only. Remove it.")
    past = stock.numbers[:, :-1, 0]
    logs = np.log(past[:, (past > 0).all(axis=0)])
    recruits = np.exp(logs.mean(axis=1) + logs.std(axis=1) * shocks)
    recent = stock.fbar(stock.fishing_mortality[:, -(options.status_quo_years or 1) :])
    return Baranov.start(stock, lambda ahead, _: recruits[ahead + 1], recruits[0]), recent.mean(
        axis=1
    )


def _f_for_ssb(state: Dynamics, target: float) -> float | None:
    """The F that leaves the median SSB of the year after at the target."""

    def excess(f: float) -> float:
        return float(np.median(state.after(f).ssb(f))) - target

    return float(brentq(excess, 0, HIGHEST_F)) if excess(0) >= 0 >= excess(HIGHEST_F) else None


def _options(options: Options, status_quo: np.ndarray) -> dict[str, Callable[[Dynamics], Any]]:
    """Each gives the advice year's F, or None if it cannot be met."""

    def advice_rule(state: Dynamics) -> float:
        assert options.fmsy and options.btrigger
        return options.fmsy * min(1.0, float(np.median(state.ssb(status_quo))) / options.btrigger)

    def fixed(f: Any) -> Callable[[Dynamics], Any]:
        return lambda _: f

    def solved(solve: Callable[[Dynamics, float], Any], target: float) -> Callable[[Dynamics], Any]:
        return lambda state: solve(state, target)

    rule = {"MSY advice rule": advice_rule} if options.fmsy and options.btrigger else {}
    rates = {
        "Zero catch": 0.0,
        "Status quo F": status_quo,
        "FMSY": options.fmsy,
        "Fpa": options.fpa,
        "Flim": options.flim,
    }
    targets = {"SSB at Blim": options.blim, "SSB at Btrigger": options.btrigger}
    return {
        **rule,
        **{name: fixed(f) for name, f in rates.items() if f is not None},
        **{
            f"Catch of {c:,.0f} t": solved(lambda state, c: state.f_for(c), c)
            for c in options.catches
        },
        **{name: solved(_f_for_ssb, ssb) for name, ssb in targets.items() if ssb},
    }


def _summary(name: str, values: Any, is_posterior: bool) -> dict[str, float]:
    median, lower, upper = np.quantile(values, [0.5, 0.025, 0.975])
    return {name: median} | (
        {f"{name}_lower": lower, f"{name}_upper": upper} if is_posterior else {}
    )


def _shortfall(state: Dynamics, catch: float) -> str:
    short = np.mean(state.catch(state.f_for(catch)) < catch * (1 - 1e-6))
    return (
        "" if not short else "cannot be taken" + (f" in {short:.1%} of draws" if short < 1 else "")
    )


def forecast(basis: Basis, options: Options) -> Study:
    stock = basis.stock.take(basis.draws_for(min(basis.stock.n_draws, _MOST_DRAWS)))
    (first, status_quo), is_posterior = _start(stock, options), stock.n_draws > 1
    year = int(stock.years[-1]) + (0 if options.from_last_year else 1)
    between = (
        status_quo
        if options.intermediate_catch is None
        else first.f_for(options.intermediate_catch)
    )
    wanted = {f"Catch of {catch:,.0f} t": catch for catch in options.catches}
    size = "ssb" if isinstance(stock, AgeStock) else "biomass"
    rows, paths = [], []
    for name, choose in _options(options, status_quo).items():
        f = choose(first if options.from_last_year else first.after(between))
        if f is None:
            rows.append(
                {"option": name, "note": f"cannot be reached with F from 0 to {HIGHEST_F:g}"}
            )
            continue
        state, path = first, []
        for ahead in range(4):  # the intermediate year, the advice year, and two more at its F
            rate = f if ahead or options.from_last_year else between
            path.append((state, rate))
            numbers = {"catch": state.catch(rate), "fbar": rate, size: state.ssb(rate)}
            paths.append(
                {
                    "option": name,
                    "year": year + ahead,
                    **{k: np.median(v) for k, v in numbers.items()},
                }
            )
            state = state.after(rate)
        advised, following = path[1][0], path[2][0].ssb(f)
        row: dict[str, Any] = {"option": name}
        for column, values in (
            ("catch", advised.catch(f)),
            ("fbar", f),
            (size, advised.ssb(f)),
            (f"{size}_after", following),
        ):
            row |= _summary(column, values, is_posterior)
        row[f"{size}_change"] = np.median(following / advised.ssb(f) - 1)
        if options.blim and is_posterior:
            row["p_below_blim"] = np.mean(following < options.blim)
        rows.append(row | {"note": _shortfall(advised, wanted[name]) if name in wanted else ""})
    how = (
        "status quo F"
        if options.intermediate_catch is None
        else f"a catch of {options.intermediate_catch:,.0f} t"
    )
    findings = [
        f"Catch options for {year + 1}; {size}_after is for {year + 2}.",
        f"Each option's F already applies in {year}, in place of the catch that was taken."
        if options.from_last_year
        else f"{year} is fished at {how}: F {np.median(between):.3f}, "
        f"catch {np.median(first.catch(between)):,.0f} t.",
        "Reference points: "
        + ", ".join(f"{n} {v:,.6g}" for k, n in POINTS.items() if (v := getattr(options, k)))
        + ".",
    ]
    if options.intermediate_catch and (short := _shortfall(first, options.intermediate_catch)):
        findings.append(f"The catch of {year} {short}.")
    table = pd.DataFrame(rows)
    tables = {
        "options": table[[*table.columns.drop("note"), "note"]],
        "trajectories": pd.DataFrame(paths),
    }
    return Study(
        kind="forecast",
        title=f"Short-term forecast: {basis.label}",
        tables=tables,
        findings=findings,
        converged=basis.converged,
    )
