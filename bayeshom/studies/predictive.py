"""How a fit's data compare with what it predicts: residuals, runs tests and predictive checks."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeshom.inference.point.one_step import OneStep, one_step_ahead
from bayeshom.inference.results.expected import expected_of
from bayeshom.inference.results.fit import Fit
from bayeshom.modelling import likelihood
from bayeshom.modelling.declaration import Series
from bayeshom.parallel import one_thread

_DRAWS = 1000


def errors_of(fit: Fit, series: Series, draws: Any) -> tuple[Any, Any, Any]:
    """In those draws, a series' expected values, its spreads, and its correlations or None."""
    spread = fit.draws[f"{series.name}_spread"][draws]
    matrix = fit.draws[f"{series.name}_correlation"][draws] if series.is_correlated else None
    return expected_of(fit, series, draws), spread, matrix


def one_step(fit: Fit) -> dict[str, OneStep]:
    """Of a model with states, at its estimates."""

    def predict() -> dict[str, OneStep]:
        values = {name: np.median(fit.draws[name], axis=0) for name in fit.definition.free}
        with one_thread():
            return one_step_ahead(fit.definition, values)

    return fit.kept("one step", predict)


def one_step_failures(fit: Fit, name: str) -> list[str]:
    first = fit.definition.inputs.coords["year"][fit.definition.kind.unpredicted_years]
    found = one_step(fit)
    every = fit.definition.inputs.series
    count = sum(np.isnan(found[s.name].log_score[s.years >= first]).sum() for s in every)
    warning = f"Warning: {name} has no one-step prediction of {count} values, so they are left out."
    return [warning] if count else []


def _independent_residuals(fit: Fit, series: Series, expected: Any, spread: Any) -> np.ndarray:
    if fit.definition.states and series.family.has_normal_logs:
        return one_step(fit)[series.name].residual
    rng = np.random.default_rng(list(series.name.encode()))  # a report and a study show the same
    return likelihood.quantile_residuals(series, expected, np.median(spread, axis=0), rng)


def _check(fit: Fit, series: Series, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    chosen = np.linspace(0, len(fit.draws[f"{series.name}_spread"]) - 1, _DRAWS).astype(int)
    expected, spread, correlation = errors_of(fit, series, chosen)  # a point estimate is repeated
    size = None if series.sample_size is None else np.broadcast_to(series.sample_size, spread.shape)
    simulated = likelihood.draw(series, rng, expected, spread, size, correlation)
    real, fake = (
        likelihood.residuals(series, v, expected, spread) for v in (series.values, simulated)
    )
    misfit = [(residual**2).reshape(_DRAWS, -1).sum(axis=1) for residual in (real, fake)]
    lower, upper = np.quantile(series.family.as_observed(simulated), [0.025, 0.975], axis=0)
    years = series.years
    bins = np.nan if series.bins is None else series.bins
    if series.is_composition:
        years, bins = np.meshgrid(years, bins, indexing="ij")
    columns: dict[str, Any] = {
        "year": years,
        "bin": np.broadcast_to(bins, years.shape),
        "observed": series.family.as_observed(series.values),
        "expected": (usual := np.median(expected, axis=0)),
        "lower": lower,
        "upper": upper,
        "residual": np.median(real, axis=0),
        "one_step": _independent_residuals(fit, series, usual, spread),
    }
    table = pd.DataFrame({"series": series.name, **{k: np.ravel(v) for k, v in columns.items()}})
    if series.missing is not None:
        table = table[~series.missing.ravel()]
    return table, float(np.mean(misfit[1] >= misfit[0]))


def runs_test(residuals: np.ndarray) -> float:
    """The chance of this few runs of one sign if residuals were random (Wald and Wolfowitz)."""
    signs = residuals[residuals != 0] > 0
    n = len(signs)
    above = int(signs.sum())
    if above in (0, n) or n < 3:
        return 0.5 ** (n - 1) if n >= 3 else np.nan
    mean = 2 * above * (n - above) / n + 1
    runs = 1 + np.count_nonzero(np.diff(signs))
    return float(ndtr((runs - mean) / np.sqrt((mean - 1) * (mean - 2) / (n - 1))))


def _by_year(series: Series, cells: pd.DataFrame) -> np.ndarray:
    """One residual a year: of mean age or length for a composition, otherwise the mean."""
    if series.is_composition:
        return np.asarray(((cells.observed - cells.expected) * cells.bin).groupby(cells.year).sum())
    return cells.groupby("year").one_step.mean().dropna().to_numpy()


def _half_a_fish(series: Series) -> Any:
    """As a share of each cell's sample. Simulated fish are whole, but observed ones need not be."""
    if series.sample_size is None or not series.family.is_probability:
        return 0.0
    halves = np.broadcast_to(0.5 / np.maximum(series.sample_size, 1)[:, None], series.values.shape)
    return halves.ravel() if series.missing is None else halves[~series.missing]


def posterior_predictive(fit: Fit, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each series, and a row for each observation with its 95% predictive limits."""
    rng = np.random.default_rng(seed)
    rows = []
    tables = []
    for series in fit.definition.inputs.series:
        cells, p_value = _check(fit, series, rng)
        step = _half_a_fish(series)
        covered = cells.observed.between(cells.lower - step, cells.upper + step).mean()
        rms = np.sqrt((cells.residual**2).mean())
        rows.append(
            (series.name, len(cells), rms, covered, p_value, runs_test(_by_year(series, cells)))
        )
        tables.append(cells)
    columns = ["series", "values", "residual_rms", "coverage", "predictive_p", "runs_p"]
    cells = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return pd.DataFrame(rows, columns=columns), cells
