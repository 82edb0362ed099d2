"""Commands that give advice: refpoints, forecast, project and mse."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayeshom.cli import common as c
from bayeshom.errors import InputError
from bayeshom.io.text import parse_value

Stock = Annotated[
    Path, Argument(metavar="FIT", help="A fit's folder, an assessed stock's, or a Report.sso.")
]
Stocks = Annotated[
    list[Path],
    Argument(metavar="FIT...", help="A fit or an assessed stock; several fits form an ensemble."),
]
Blim = Annotated[float | None, Option(help="Tonnes.")]
Btrigger = Annotated[float | None, Option(help="Tonnes.")]
Fmsy = Annotated[float | None, Option(help="By default, from refpoints.")]
Catches = Annotated[
    list[str] | None, Option("--catch", metavar="TONNES", help="A catch, or several as 1,2,3.")
]
Replicates = Annotated[int | None, Option(help="Simulated futures; 1000 by default.")]
Density = Annotated[
    str | None,
    Option(metavar="sparholt|FILE|FIT", help="Let weights at age depend on total biomass."),
]
Years = Annotated[
    str | None, Option(metavar="FIRST-LAST", help="The years to resample; by default the last ten.")
]
Fleets = Annotated[
    str | None,
    Option(
        metavar="directed|all",
        help="Whose F and catch are meant; by default the directed fleet's, if there is one.",
    ),
]
Bycatch = Annotated[bool | None, Option(help="Beside the directed fleet; on by default.")]
Split = Annotated[
    list[str] | None,
    Option(metavar="FLEET=SHARE", help="A fleet's share of the catch; one not named takes none."),
]
Recruitment = Annotated[
    str | None,
    Option(
        metavar="fitted|mean|mean-first|resampled",
        help="The model's curve, the past mean, one then the other, or EqSim's curves.",
    ),
]
RecruitmentYears = Annotated[
    str | None,
    Option(metavar="FIRST-LAST|all", help="Of a mean recruitment; by default the last ten."),
]
EstimationError = Annotated[
    bool, Option(help="Whether a point fit's risks draw from its covariance.")
]
Noise = Annotated[bool, Option(help="Random recruitment, process and observation error.")]
Adopted = Annotated[float | None, Option(help="In place of the one that would be found.")]


def _open(source: Path, out: Path | None, kind: str, force: bool) -> tuple[Any, Path | None]:
    """The stock, and where results go: a fit's own folder by default, but never one of tables."""
    from bayeshom.api.fit import open_fit
    from bayeshom.api.stock import open_stock
    from bayeshom.studies.assessed import is_assessed

    if is_assessed(source):
        stock: Any = open_stock(source)
    else:
        stock, out = open_fit(source), out or (source if source.is_dir() else source.parent)
    if out:
        c.reserve(out, kind, force)
    return stock, out


def _open_all(
    sources: list[Path], out: Path | None, kind: str, force: bool
) -> tuple[list[Any], Path | None]:
    if len(sources) > 1 and out is None:
        raise InputError("Give --out DIR for an ensemble's results.")
    opened = [_open(source, out, kind, force) for source in sources]
    return [stock for stock, _ in opened], opened[0][1]


def _saved_refpoints(stock: Any, *folders: Path | None) -> Any:
    """What `refpoints` wrote for this very fit, if anything."""
    from bayeshom.api.stock import saved_refpoints

    return saved_refpoints(stock, [folder for folder in folders if folder])


def _growth(source: str | None) -> Any:
    from bayeshom.api.fit import open_fit

    return open_fit(source) if source and source != "sparholt" and Path(source).is_dir() else source


def _all(values: list[str] | None, option: str) -> list[float]:
    return [number for text in values or () for number in c.numbers(text, option)]


def _split(values: list[str] | None) -> dict[str, Any] | None:
    pairs = [c.split_pair(text, "--split") for text in values or ()]
    if len(dict(pairs)) < len(pairs) or any("=" in share for _, share in pairs):
        raise InputError("Give --split FLEET=SHARE once for each fleet.")
    return {name: parse_value(share.removesuffix("%")) for name, share in pairs} or None


def _years_or_all(text: str | None) -> Any:
    return text if text == "all" else c.span(text, "--recruitment-years")


def _catches(values: list[str] | None) -> list[float]:
    for text in values or ():
        if re.search(r"\d,0\d\d(?![^,])", text):
            raise InputError(f"--catch: in '{text}', a comma starts the next number. Write 20000.")
    return _all(values, "--catch")


def refpoints(
    fit: Stock,
    out: c.OutOrFit = None,
    curve: Annotated[
        list[str] | None, Option(help="segmented, ricker or beverton-holt; by default all.")
    ] = None,
    breakpoint: Annotated[
        str | None, Option(help="Force it: tonnes, bpa or blim; or free.")
    ] = None,
    blim: Blim = None,
    bpa: Annotated[str | None, Option(help="Tonnes, or lower-limit for the annex's rule.")] = None,
    limits: Annotated[
        str | None,
        Option(metavar="lognormal|symmetric", help="For --bpa lower-limit; ADMB's are symmetric."),
    ] = None,
    agreed: Annotated[
        bool, Option(help="Keep the points that model.toml states, or work them all out anew.")
    ] = True,
    stock_type: Annotated[
        int | None, Option(help="ICES's type, 1 to 6, for Blim; by default the pairs decide.")
    ] = None,
    btrigger: Btrigger = None,
    flim: Adopted = None,
    fpa: Adopted = None,
    fpa_rule: Annotated[
        str | None, Option(metavar="fp05|flim", help="Fp05, or the older buffer under Flim.")
    ] = None,
    fmsy: Adopted = None,
    fleets: Fleets = None,
    bycatch: Bycatch = None,
    split: Split = None,
    recruitment: Recruitment = None,
    recruitment_years: RecruitmentYears = None,
    estimation_error: EstimationError = True,
    sigma_ssb: Annotated[float | None, Option(help="SD of log SSB; by default the fit's.")] = None,
    sigma_f: Annotated[float | None, Option(help="SD of log F, for an Fpa from Flim.")] = None,
    biology_years: Years = None,
    selectivity_years: Years = None,
    exclude_year: Annotated[
        list[int] | None, Option(help="A recruitment to leave out of the curve.")
    ] = None,
    f_cv: Annotated[float | None, Option(help="Advice error in F; 0.212 by default.")] = None,
    f_phi: Annotated[float | None, Option(help="Its autocorrelation; 0.423 by default.")] = None,
    ssb_cv: Annotated[float | None, Option(help="Error in perceived SSB; 0 by default.")] = None,
    autocorrelation: Annotated[bool | None, Option(help="Of recruitment; on by default.")] = None,
    highest_f: Annotated[float | None, Option(help="The top of the F grid.")] = None,
    f_steps: Annotated[int | None, Option(help="Points of the F grid; 40 by default.")] = None,
    spr: Annotated[
        list[float] | None, Option(help="A share of unfished spawners per recruit.")
    ] = None,
    replicates: Replicates = None,
    years: Annotated[
        int | None, Option(help="Simulated years, of which the last 50 count; 200 by default.")
    ] = None,
    density_dependence: Density = None,
    seed: c.Seed = 0,
    force: c.Force = False,
) -> None:
    """Per-recruit and ICES reference points, by stochastic equilibrium."""
    stock, out = _open(fit, out, "refpoints", force)
    result = stock.refpoints(
        curves=curve or None,
        breakpoint=breakpoint and parse_value(breakpoint),
        blim=blim,
        bpa=bpa and parse_value(bpa),
        limits=limits,
        agreed=agreed,
        stock_type=stock_type,
        fpa_rule=fpa_rule,
        btrigger=btrigger,
        flim=flim,
        fpa=fpa,
        fmsy=fmsy,
        fleets=fleets,
        bycatch=bycatch,
        split=_split(split),
        recruitment=recruitment,
        recruitment_years=_years_or_all(recruitment_years),
        estimation_error=estimation_error,
        sigma_ssb=sigma_ssb,
        sigma_f=sigma_f,
        biology_years=c.span(biology_years, "--biology-years"),
        selectivity_years=c.span(selectivity_years, "--selectivity-years"),
        exclude_years=exclude_year or None,
        f_cv=f_cv,
        f_phi=f_phi,
        ssb_cv=ssb_cv,
        autocorrelation=autocorrelation,
        highest_f=highest_f,
        f_steps=f_steps,
        spr=spr or None,
        replicates=replicates,
        years=years,
        density_dependence=_growth(density_dependence),
        seed=seed,
    )
    c.finish(result, out, force)
    if out is None:
        c.say("Not saved. To use these points, give this and later commands the same --out.")


def forecast(
    fit: Stock,
    out: c.OutOrFit = None,
    catch: Catches = None,
    intermediate_catch: Annotated[
        float | None, Option(help="Tonnes in the intermediate year, in place of status quo F.")
    ] = None,
    status_quo_years: Annotated[
        int | None, Option(help="Status quo F is the mean of this many years.")
    ] = None,
    fmsy: Fmsy = None,
    fpa: Fmsy = None,
    flim: Fmsy = None,
    blim: Blim = None,
    btrigger: Btrigger = None,
    from_last_year: Annotated[
        bool,
        Option(
            "--from-last-year", help="Production models: apply each F in the last data year too."
        ),
    ] = False,
    fleets: Fleets = None,
    bycatch: Bycatch = None,
    split: Split = None,
    recruitment: Recruitment = None,
    recruitment_years: RecruitmentYears = None,
    estimation_error: EstimationError = True,
    noise: Noise = True,
    density_dependence: Density = None,
    seed: c.Seed = 0,
    force: c.Force = False,
) -> None:
    """The short-term forecast, as an ICES table of catch options."""
    stock, out = _open(fit, out, "forecast", force)
    result = stock.forecast(
        refpoints=_saved_refpoints(stock, out, fit),
        catches=_catches(catch),
        intermediate_catch=intermediate_catch,
        status_quo_years=status_quo_years,
        fmsy=fmsy,
        fpa=fpa,
        flim=flim,
        blim=blim,
        btrigger=btrigger,
        from_last_year=from_last_year,
        fleets=fleets,
        bycatch=bycatch,
        split=_split(split),
        recruitment=recruitment,
        recruitment_years=_years_or_all(recruitment_years),
        estimation_error=estimation_error,
        noise=noise,
        density_dependence=_growth(density_dependence),
        seed=seed,
    )
    c.finish(result, out, force)


def project(
    fits: Stocks,
    out: c.OutOrFit = None,
    catch: Catches = None,
    f: Annotated[
        list[str] | None, Option("--f", metavar="F", help="A constant F, or several as 0.1,0.2.")
    ] = None,
    advice_rule: Annotated[bool, Option("--advice-rule", help="The ICES MSY advice rule.")] = False,
    fmsy: Fmsy = None,
    btrigger: Btrigger = None,
    blim: Blim = None,
    years: Annotated[int, Option(help="How far ahead.")] = 10,
    replicates: Replicates = None,
    weights: Annotated[
        str | None, Option(metavar="1,2|stacking", help="For an ensemble; equal by default.")
    ] = None,
    assumptions: Annotated[
        str | None,
        Option(
            metavar="assessment|refpoints",
            help="Whose biology, recruitment and advice error; by default the assessment's.",
        ),
    ] = None,
    fleets: Fleets = None,
    bycatch: Bycatch = None,
    split: Split = None,
    recruitment: Recruitment = None,
    recruitment_years: RecruitmentYears = None,
    estimation_error: EstimationError = True,
    noise: Noise = True,
    density_dependence: Density = None,
    seed: c.Seed = 0,
    force: c.Force = False,
) -> None:
    """Stochastic projections, with fan charts and a decision table."""
    from bayeshom.api import fit

    stocks, out = _open_all(fits, out, "project", force)
    result = fit.project(
        stocks,
        "stacking"
        if weights == "stacking"
        else c.numbers(weights, "--weights")
        if weights
        else None,
        refpoints=_saved_refpoints(stocks[0], out, fits[0]) if len(fits) == 1 else None,
        catches=_catches(catch),
        f=_all(f, "--f"),
        advice_rule=advice_rule,
        fmsy=fmsy,
        btrigger=btrigger,
        blim=blim,
        years=years,
        replicates=replicates,
        assumptions=assumptions,
        fleets=fleets,
        bycatch=bycatch,
        split=_split(split),
        recruitment=recruitment,
        recruitment_years=_years_or_all(recruitment_years),
        estimation_error=estimation_error,
        noise=noise,
        density_dependence=_growth(density_dependence),
        seed=seed,
    )
    c.finish(result, out, force)


def mse(
    fits: Stocks,
    plan: Annotated[Path, Option(metavar="FILE", help="The rules, views and cases, as TOML.")],
    out: c.OutOrFit = None,
    workers: c.Workers = None,
    scheduler: c.Scheduler = None,
    force: c.Force = False,
) -> None:
    """Management strategy evaluation: test harvest rules, with the assessment in the loop."""
    from bayeshom.api import mse

    stocks, out = _open_all(fits, out, "mse", force)
    result = mse.mse(
        stocks,
        plan,
        refpoints=_saved_refpoints(stocks[0], out, fits[0]) if len(fits) == 1 else None,
        workers=workers,
        scheduler=scheduler,
        resume=out and out / "refits",
    )
    c.finish(result, out, force)
