"""Our results beside the figures that the sources publish."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeshom.advice.bycatch import bycatch_rate
from bayeshom.api.assessment import load
from bayeshom.api.fit import Fit, result_of
from bayeshom.errors import InputError, look_up
from bayeshom.io import schema
from bayeshom.io.folder import ModelFolder
from bayeshom.io.text import read_toml

PASS, KNOWN, FAIL, QUOTED = "pass", "known difference", "FAIL", "published only"


class Figure(schema.Schema):
    published: float
    relative: float | None = None
    absolute: float | None = None
    known: str | None = None  # a key of the file's differences


class Case(schema.Schema):
    name: str
    variant: str = "base"
    analysis: Literal[
        "map", "classical", "contrast", "bootstrap", "forecast", "refpoints", "bycatch", "none"
    ] = "map"
    options: dict[str, Any] = {}
    relative: float = 0.05
    absolute: float | None = None
    known: str | None = None
    figures: dict[str, Figure | float]


class Published(schema.Schema):
    source: str = ""
    differences: dict[str, str] = {}
    case: list[Case]


def _flatten(table: pd.DataFrame, keys: list[str]) -> dict[str, float]:
    """`name[index].column` for each number; the first column of numbers needs no suffix."""
    columns = [c for c in table.columns if c not in keys and table[c].dtype.kind == "f"]
    values: dict[str, float] = {}
    for row in table.to_dict("records"):
        name, *index = (str(row[key]) for key in keys)
        name += f"[{index[0]}]" if index and index[0] else ""
        values |= {name: row[columns[0]], **{f"{name}.{column}": row[column] for column in columns}}
    return values


def _results(
    case: Case, model: str | Path, fitted: Callable[[str], Fit]
) -> tuple[dict[str, float], bool]:
    if case.analysis == "none":
        return {}, True
    fit = (
        load(model, case.variant).classical()
        if case.analysis == "classical"
        else fitted(case.variant)
    )
    if case.analysis == "contrast":  # of this variant with the base case
        base = fitted("base")
        values = {key: fit.run[key] - base.run[key] for key in ("objective", "aic", "aicc")}
        values["mean SSB ratio"] = np.mean(
            result_of(fit).draws["ssb"] / result_of(base).draws["ssb"]
        )
    elif case.analysis == "bootstrap":
        values = _flatten(
            load(model, case.variant).simtest("bootstrap", method="map").table, ["quantity"]
        )
    elif case.analysis == "forecast":
        values = _flatten(fit.forecast(**case.options).tables["trajectories"], ["option", "year"])
    elif case.analysis == "refpoints":
        values = _flatten(fit.refpoints(**case.options).table, ["point"])
    elif case.analysis == "bycatch":
        stock: Any = result_of(fit).stock()
        values = {
            n: bycatch_rate(stock, n)[0]
            for n, rule in stock.fleets.bycatch.items()
            if rule.percentile
        }
    else:
        values = _flatten(fit.summary(), ["quantity", "index"])
        values |= {f"objective.{term}": v for term, v in fit.run.get("objective_terms", {}).items()}
        values |= {key: fit.run[key] for key in ("objective", "n_parameters") if key in fit.run}
    return values, fit.converged


def _row(
    name: str, given: Figure | float, case: Case, ours: float | None, published: Published
) -> dict[str, Any]:
    figure = given if isinstance(given, Figure) else Figure(published=given)
    own = figure.relative is not None or figure.absolute is not None
    absolute, relative = (
        (figure.absolute, figure.relative) if own else (case.absolute, case.relative)
    )
    key = figure.known or case.known
    cause = look_up("difference", key, published.differences) if key else ""
    row = {"case": case.name, "figure": name, "published": figure.published}
    if ours is None:
        return row | {
            "ours": np.nan,
            "difference": "",
            "tolerance": "",
            "verdict": QUOTED,
            "cause": cause,
        }
    if absolute is not None:
        gap, limit, style = ours - figure.published, absolute, ".3g"
    else:
        gap, limit, style = ours / figure.published - 1, relative or 0.0, ".2%"
    verdict = PASS if abs(gap) <= limit else KNOWN if key else FAIL
    row |= {"ours": float(ours), "difference": f"{gap:+{style}}", "tolerance": f"{limit:{style}}"}
    return row | {"verdict": verdict, "cause": cause if verdict == KNOWN else ""}


def validate(model: str | Path) -> pd.DataFrame:
    """Each figure of published.toml: published, ours, difference, tolerance, verdict."""
    path = ModelFolder.open(model).path / "published.toml"
    if not path.is_file():
        raise InputError(f"{model} has no published.toml, so there is nothing to validate against.")
    published, rows = schema.validate(Published, read_toml(path), str(path)), []
    fitted = cache(lambda variant: load(model, variant).map())
    for case in published.case:
        values, converged = _results(case, model, fitted)
        for name, figure in case.figures.items():
            ours = None if case.analysis == "none" else look_up("figure", name, values, str(path))
            row = _row(name, figure, case, ours, published)
            rows.append(
                row if converged else row | {"verdict": FAIL, "cause": "Our fit is NOT CONVERGED."}
            )
    return pd.DataFrame(rows)
