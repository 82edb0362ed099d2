"""The tables of a fit."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bayeshom.inference.results.fit import Fit
from bayeshom.inference.results.reported_catch import reported_catch
from bayeshom.studies.checklist import checklist
from bayeshom.studies.predictive import posterior_predictive
from bayeshom.studies.process_residuals import process_residuals
from bayeshom.studies.study import Study


def predictive(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    return fit.kept("predictive", lambda: posterior_predictive(fit))


def status(fit: Fit) -> pd.DataFrame:
    return (
        fit.summary(*fit.key_draws()).groupby("quantity", sort=False).tail(1).reset_index(drop=True)
    )


def parameters(fit: Fit) -> pd.DataFrame:
    names = [n for n in fit.definition.free if n in fit.own and fit.draws[n][0].size <= 12]
    return fit.summary(*names)


def ices_summary(fit: Fit) -> pd.DataFrame:
    """Year, recruitment, SSB and F with their 95% limits, and catch."""
    columns = {"year": fit.group["year"].to_numpy()}
    for name in ("recruitment", "ssb" if "ssb" in fit.own else "biomass", "fbar"):
        if name in fit.own:
            estimate, _, lower, upper = fit.interval(name)
            columns |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    columns["catch"] = reported_catch(fit)
    if "reported_f" in fit.own:
        columns["reported_f"] = fit.interval("reported_f")[0]
    return pd.DataFrame(columns)


def point_fit(fit: Fit) -> str:
    """What is set beside a posterior."""
    return "Laplace fit with its limits" if fit.definition.by_laplace else "MAP with Hessian limits"


def beside_hessian(fit: Fit) -> pd.DataFrame:
    """The posterior, and the MAP under the published priors; a time series by its last value."""
    rows = []
    for name, values in fit.idata["hessian"].data_vars.items():
        ours = fit.interval(str(name)).reshape(4, -1)
        theirs = values.to_numpy().reshape(4, -1)
        last = np.flatnonzero(np.isfinite(ours[0]))[-1]
        year = str(fit.group["year"].to_numpy()[last]) if values.ndim > 1 else ""
        rows.append((name, year, *ours[[0, 2, 3], last], *theirs[[0, 2, 3], last]))
    names = [
        "posterior",
        "posterior_lower",
        "posterior_upper",
        "map",
        "hessian_lower",
        "hessian_upper",
    ]
    return pd.DataFrame(rows, columns=["quantity", "year", *names])


def steps_of_processes(fit: Fit) -> pd.DataFrame:
    return fit.kept("process residuals", lambda: process_residuals(fit))


def at_age(fit: Fit, name: str) -> pd.DataFrame:
    """The estimates, with a row for each year and a column for each age."""
    _, *dims = fit.dims(name)
    labels = product(*(fit.group[dim].to_numpy() for dim in dims))
    columns = [" ".join([*map(str, others), f"Age {age}"]) for *others, age in labels]
    values = fit.interval(name)[0].reshape(-1, len(columns))
    table = pd.DataFrame(values, columns=columns)
    table.insert(0, "year", fit.group["year"].to_numpy())
    return table


def tables_of(fit: Fit, studies: Sequence[Study] = ()) -> dict[str, Callable[[], pd.DataFrame]]:
    tables: dict[str, Callable[[], pd.DataFrame]] = {
        "status": lambda: status(fit),
        "parameters": lambda: parameters(fit),
        "priors": lambda: fit.definition.parameter_set.table(),
    }
    if fit.definition.inputs.series:
        tables["series"] = lambda: predictive(fit)[0]
        tables["residuals"] = lambda: predictive(fit)[1]
    if fit.definition.kind.has_checklist:
        tables["checklist"] = lambda: checklist(fit, studies)
    if "fbar" in fit.own:
        tables["ices_summary"] = lambda: ices_summary(fit)
    for name in ("numbers_at_age", "fishing_mortality"):
        if name in fit.own:
            tables[name] = partial(at_age, fit, name)
    if fit.definition.states:
        tables["process_residuals"] = lambda: steps_of_processes(fit)
    if "hessian" in fit.idata.children:
        tables["hessian"] = lambda: beside_hessian(fit)
    if fit.is_posterior:
        diagnostics = fit.idata["diagnostics"].to_dataset()
        tables["diagnostics"] = lambda: (
            diagnostics.to_dataframe().reset_index().sort_values("ess_bulk")
        )
    if terms := fit.run.get("objective_terms"):
        tables["objective"] = lambda: pd.DataFrame(terms.items(), columns=["term", "objective"])
    if parts := fit.run.get("objective_components"):
        tables["components"] = lambda: pd.DataFrame(
            parts.items(), columns=["component", "objective"]
        )
    if len(optima := fit.run.get("optima", ())) > 1:
        tables["optima"] = lambda: pd.DataFrame(optima)
    return tables
