"""Commands about one fit: fit, validate and report."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayeshom.cli import common as c
from bayeshom.errors import InputError, refuse_options
from bayeshom.io.folder import BUNDLED


def fit(
    model: c.Model,
    out: c.Out,
    by_map: c.Map = False,
    laplace: c.Laplace = False,
    classical: Annotated[
        bool, Option("--classical", help="XSA, or the functional regression.")
    ] = False,
    variant: c.Variant = None,
    priors: c.Priors = None,
    changes: c.Set = None,
    seed: c.Seed = 0,
    draws: c.Draws = None,
    tune: c.Tune = None,
    chains: c.Chains = None,
    target_accept: c.TargetAccept = None,
    starts: Annotated[int | None, Option(help="Starting points for --map; usually 5.")] = None,
    force: c.Force = False,
) -> None:
    """Sample the posterior, or find the MAP, and write the results with a report."""
    from bayeshom.io.output import check_free

    if (by_map or laplace) and classical:
        raise InputError(f"Give --{c.method(by_map, laplace)} or --classical, not both.")
    sampler = c.sampler(draws, tune, chains, target_accept)
    if by_map or laplace or classical:
        refuse_options(c.as_flags(sampler), "only a posterior is sampled, and this is a point fit")
    if not (by_map or laplace):
        refuse_options({"--starts": starts}, "only --map and --laplace search from several starts")
    if classical:
        refuse_options({"--seed": seed or None}, "the classical estimator draws no random numbers")
    check_free(out, ["fit.nc", "estimates.csv", "run.json", "report.html"], force)
    assessment = c.load(model, variant, priors, changes)
    from bayeshom.api.fit import result_of
    from bayeshom.report.verdict import remarks, verdict

    if classical:
        result = assessment.classical()
    elif by_map or laplace:
        result = (assessment.laplace if laplace else assessment.map)(seed=seed, starts=starts)
    else:
        result = assessment.sample(seed=seed, **sampler)
    result.save(out, force=force)
    inner = result_of(result)
    c.say(inner.label)
    c.show(result.table("status"))
    if len(result.run.get("optima", ())) > 1:
        c.say("\nDistinct optima, with the stock in the last year:")
        c.show(result.table("optima"))
    if inner.definition.kind.has_checklist:
        c.say("\nICES's checklist:")
        for row in result.table("checklist").itertuples():
            c.say(f"  {row.number}. {row.test}: {row.result}. {row.evidence}")
    cautions = (f"Caution: {line}" for line in result.run["cautions"])
    c.say("\n".join([verdict(inner), *cautions, *remarks(inner)]))
    if by_map and inner.definition.kind.classical:
        c.say("The source's own estimator is not a MAP; --classical runs it.")
    c.say(f"Report: {out / 'report.html'}")
    if not result.converged:
        raise typer.Exit(c.NOT_CONVERGED)


def validate(
    model: Annotated[
        str | None,
        Argument(metavar="[MODEL]", help="Or western-rebuilding or ices-advice; by default, all."),
    ] = None,
) -> None:
    """Set our results beside the published figures. Exit status 1 if one differs unexplained."""
    from bayeshom.api import published, validation
    from bayeshom.api.replays import replays

    failed = False
    bundled = sorted(path.parent for path in BUNDLED.glob("models/*/published.toml"))
    names: list[str | Path] = [model] if model else [*bundled, *replays()]
    for name in names:
        c.say(f"\n{Path(name).name}")
        try:
            table = validation.validate(name)
        except InputError as error:
            if model:
                raise
            c.say(f"Not validated: {error}")
            continue
        causes = list(dict.fromkeys(table.cause[table.cause != ""]))
        numbered = [f"[{causes.index(cause) + 1}]" if cause else "" for cause in table.cause]
        c.show(table.assign(cause=numbered), digits=6)
        for number, cause in enumerate(causes, 1):
            c.say(f"[{number}] {cause}")
        c.say(
            ", ".join(
                f"{count} {verdict}" for verdict, count in table.verdict.value_counts().items()
            )
        )
        failed |= bool((table.verdict == published.FAIL).any())
    if failed:
        raise typer.Exit(1)


def report(
    fit: Annotated[Path, Argument(metavar="FIT", help="A fit's folder.")],
    out: Annotated[
        Path | None, Option(help="The HTML file or a folder; by default the fit's report.html.")
    ] = None,
    force: c.Force = False,
) -> None:
    """Write the report again, with every study and forecast in the fit's folder and below it."""
    from bayeshom.api.fit import open_fit, result_of
    from bayeshom.io.output import staged, write_json
    from bayeshom.report.cautions import cautions
    from bayeshom.report.page import why_outdated
    from bayeshom.studies.study import studies_in

    result = open_fit(fit)
    folder = fit if fit.is_dir() else fit.parent
    studies = studies_in(folder)
    path = out if out and out.suffix == ".html" else (out or folder) / "report.html"
    result.report(path, studies, force=force or out is None)
    found = cautions(result_of(result), studies)
    if out is None and (folder / "run.json").is_file():
        with staged(folder, force=True) as scratch:
            write_json(scratch / "run.json", result.run | {"cautions": found})
    for line in found:
        c.say(f"Caution: {line}")
    for study in studies:
        if reason := why_outdated(study, result_of(result), studies):
            c.say(f"{study.kind}: {reason} Run it again with --force.")
    c.say(f"Report, with {len(studies)} {'study' if len(studies) == 1 else 'studies'}: {path}")
    if not result.converged:
        c.say("NOT CONVERGED: see the report's first section.")
        raise typer.Exit(c.NOT_CONVERGED)
