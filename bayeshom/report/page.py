"""The self-contained HTML page of a fit or a study."""

import base64
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import label_of
from bayeshom.io.output import as_csv
from bayeshom.parallel import exclusively
from bayeshom.report import captions, first_screen, fit_plots, study_plots
from bayeshom.report.cautions import cautions
from bayeshom.report.fit_tables import point_fit, tables_of
from bayeshom.report.formatting import readable, shown
from bayeshom.report.style import Figure, Plots
from bayeshom.report.verdict import remarks, verdict
from bayeshom.studies.retrospective import is_of
from bayeshom.studies.study import Study

_WORST_PARAMETERS = 8
_LONGEST_OPEN = 15  # rows of a table that is not folded away


@dataclass(frozen=True)
class Section:
    heading: str
    lines: Sequence[str] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    plots: Plots = field(default_factory=dict)
    verdict: str = ""
    converged: bool = True
    cautions: Sequence[str] = ()
    answers: Callable[[], dict[str, str]] = dict
    grid: Plots = field(default_factory=dict)


@exclusively()
def _image(draw: Callable[[], Figure]) -> str:
    """As an <img>, an SVG can run no script and load nothing."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayeshom"}):
        draw().savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


@cache
def _template() -> jinja2.Template:
    source = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    tools = {
        "shown": shown,
        "label_of": label_of,
        "csv": lambda table: f"data:text/csv;base64,{base64.b64encode(as_csv(table)).decode()}",
        "file_name": lambda words: re.sub(r"\W+", "-", words.lower()).strip("-")[:40],
        "captions": captions.CAPTIONS,
        "standard_graphs": captions.STANDARD_GRAPHS,
        "longest": _LONGEST_OPEN,
    }
    return jinja2.Environment(autoescape=True).from_string(source, tools)


def render(title: str, sections: Sequence[Section], fragment: bool = False) -> str:
    return _template().render(title=title, sections=sections, fragment=fragment, image=_image)


def status_section(fit: Fit, studies: Sequence[Study] = ()) -> Section:
    kind = "Posterior medians" if fit.is_posterior else "Estimates"
    status = {f"{kind} with 95% limits": tables_of(fit)["status"]()}
    return Section(
        "Status",
        remarks(fit),
        status,
        verdict=verdict(fit),
        converged=fit.converged,
        cautions=cautions(fit, studies),
    )


def study_section(study: Study, with_plots: bool = True, outdated: str = "") -> Section:
    plots = study_plots.plots_of(study) if with_plots else {}
    return Section(
        heading=study.title,
        lines=[outdated, *study.findings] if outdated else study.findings,
        tables={label_of(name): table for name, table in readable(study.tables).items()},
        plots={f"{study.kind} {name}": draw for name, draw in plots.items()},
        verdict=""
        if study.converged
        else "NOT CONVERGED: at least one fit behind these results did not converge.",
        converged=study.converged,
    )


def why_outdated(study: Study, fit: Fit, studies: Sequence[Study]) -> str:
    """Empty if the study still holds for the fit."""
    is_own = is_of(study, fit) if study.kind == "retro" else study.fit_id in ("", fit.id)
    if not is_own:
        return "This was made from another fit than the one in this report."
    if first_screen.is_superseded(study, fit, studies):
        return "This was made with reference points that have since been replaced."
    return ""


def _for_page(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if name == "diagnostics":
        return table.head(_WORST_PARAMETERS).rename(columns={"parameter": "quantity"})
    if name == "priors":
        named = table.rename(columns={"parameter": "Name in files"})
        return pd.concat([table.parameter.rename("quantity"), named], axis=1)
    return table


def fit_page(fit: Fit, studies: Sequence[Study] = (), judged_by: Sequence[Study] = ()) -> str:
    """Studies that it is only `judged_by` give cautions, but have no section."""
    tables = tables_of(fit, [*studies, *judged_by])
    plots = fit_plots.plots_of(fit)
    if "kobe" in plots:  # with the Blim of the first screen
        plots["kobe"] = partial(fit_plots.kobe, fit, first_screen.status_of(fit, studies))

    def section(heading: str, shown: list[str], captions: dict[str, str]) -> Section:
        made = {
            caption: _for_page(name, tables[name]())
            for name, caption in captions.items()
            if name in tables
        }
        return Section(heading, (), made, {name: plots[name] for name in shown if name in plots})

    run = fit.run
    header = fit.definition.header
    about: dict[str, Any] = {
        **{
            key: run[key]
            for key in ("model", "variant", "priors", "method", "seed", "chains", "draws")
            if key in run
        },
        "source": header.source,
        "data": "; ".join(
            dict.fromkeys(t.source.split(" (")[0] for t in fit.definition.tables.values())
        ),
        "software": ", ".join(f"{name} {number}" for name, number in run["versions"].items()),
    }
    sections = [
        replace(
            status_section(fit, [*studies, *judged_by]),
            answers=partial(first_screen.answers, fit, studies),
            grid=first_screen.graphs_apart(fit, studies) if "standard_graphs" in plots else {},
        ),
        section("Acceptance", [], {"checklist": "ICES's checklist for a production model"}),
        section(
            "Estimates",
            ["trajectories", "kobe", "by_age"],
            {"hessian": f"The posterior beside the {point_fit(fit)}"},
        ),
        section(
            "Fit to the data",
            [
                "data",
                "indices",
                "compositions",
                "compositions_by_year",
                "one_step",
                "process_residuals",
                "fits_at_age",
            ],
            {"series": "Checks by series; a small p marks a misfit"},
        ),
        section(
            "Selectivity and recruitment", ["selectivity", "fishing_at_age", "stock_recruit"], {}
        ),
        section(
            "Numbers and F at age",
            [],
            {
                "numbers_at_age": "Numbers on 1 January, in thousands",
                "fishing_mortality": "F, per year",
            },
        ),
        section(
            "Priors and parameters",
            ["priors"],
            {"parameters": "Parameters", "priors": "Priors, with their 95% ranges"},
        ),
        section(
            "Diagnostics",
            ["sampler"],
            {
                "diagnostics": "The slowest parameters",
                "components": "Objective by the source program's components",
                "objective": "Objective by term",
                "optima": "Distinct optima, with the stock in the last year",
            },
        ),
        *(study_section(study, outdated=why_outdated(study, fit, studies)) for study in studies),
        section(
            "Summary table",
            [],
            {"ices_summary": "By year, with 95% limits"},
        ),
        Section(
            "Provenance",
            [f"{key.capitalize()}: {value}" for key, value in about.items() if value != ""],
        ),
    ]
    return render(fit.label, [s for s in sections if s.lines or s.tables or s.plots])
