"""ICES's checklist for accepting the fit of a production model, from SPiCT's guidelines."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import label_of, series_name
from bayeshom.io.numbers import written
from bayeshom.studies.predictive import one_step
from bayeshom.studies.retrospective import is_of
from bayeshom.studies.study import Study

PASSED, SLIGHT, FAILED, NOT_TRIED = "passed", "failed slightly", "FAILED", "not tried"
_LEVEL, _SLIGHT_LEVEL = 0.05, 0.01
_LAGS = 4
_FEWEST_RESIDUALS = _LAGS + 1
_LARGEST_RHO = 0.2
_SHARES_AT_MSY = (0.1, 0.9)
_RULED_OUT = 5.41  # in the objective: half the 99.9% point of chi-square
_RATIOS = ("b_over_bmsy", "f_over_fmsy")


class Result(NamedTuple):
    verdict: str
    evidence: str


def _judged(passes: bool, evidence: str) -> Result:
    return Result(PASSED if passes else FAILED, evidence)


def _convergence(fit: Fit) -> Result:
    what = "sampler" if fit.is_posterior else "optimiser"
    return _judged(
        fit.converged, f"The {what} {'converged' if fit.converged else 'did not converge'}."
    )


def _finite_errors(fit: Fit) -> Result:
    lacking = [name for name in fit.definition.free if not np.isfinite(fit.interval(name)[1]).all()]
    if lacking:
        return Result(FAILED, f"{lacking[0]} has no finite standard error.")
    return Result(PASSED, "Every parameter has one.")


def residual_tests(residuals: np.ndarray) -> dict[str, float]:
    """Student's t, Box and Pierce's statistic with 3 degrees of freedom, and Shapiro and Wilk's."""
    from scipy import stats

    centred = residuals - residuals.mean()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, _LAGS + 1)])
    box_pierce = len(residuals) * ((products / (centred @ centred)) ** 2).sum()
    return {
        "a mean of zero": float(stats.ttest_1samp(residuals, 0).pvalue),
        "no autocorrelation": float(stats.chi2.sf(box_pierce, _LAGS - 1)),
        "normality": float(stats.shapiro(residuals).pvalue),
    }


def _p_values(fit: Fit) -> Iterator[tuple[float, str]]:
    for name, found in one_step(fit).items():
        residuals = found.residual[np.isfinite(found.residual)]
        if len(residuals) >= _FEWEST_RESIDUALS:
            for test, p in residual_tests(residuals).items():
                yield p, f"{written(p, 2)} for {test} in {series_name(name)}"


def _residuals(fit: Fit) -> Result:
    if not (found := sorted(_p_values(fit))):
        return Result(NOT_TRIED, f"No series has {_FEWEST_RESIDUALS} residuals.")
    least, words = found[0]
    if least >= _LEVEL:
        return Result(PASSED, f"The smallest p is {words}.")
    failing = "; ".join(words for p, words in found if p < _LEVEL)
    return Result(SLIGHT if least >= _SLIGHT_LEVEL else FAILED, f"p is {failing}.")


def _peels(fit: Fit, studies: Sequence[Study]) -> Result:
    own = (study for study in studies if study.kind == "retro" and is_of(study, fit))
    own = (study for study in own if study.options["is_posterior"] == fit.is_posterior)
    if not (study := next(own, None)):
        command = "retro" if fit.is_posterior else "retro --map"
        return Result(NOT_TRIED, f"Run {command} with this fit's folder as --out, and then report.")
    rho = study.tables["mohns_rho"].set_index("quantity").rho[list(_RATIOS)]
    if rho.isna().any():
        return Result(FAILED, "No peel converged.")
    paths = study.tables["trajectories"]
    paths = paths[paths.quantity.isin(_RATIOS) & paths.converged].set_index(["quantity", "year"])
    is_full = paths.last_year == study.tables["trajectories"].last_year.max()
    peels = paths[~is_full]
    limits = paths[is_full].reindex(peels.index)
    is_inside = not ((peels.estimate < limits.lower) | (peels.estimate > limits.upper)).any()
    return _judged(
        is_inside and rho.abs().max() <= _LARGEST_RHO,
        f"Mohn's rho is {' and '.join(f'{rho[n]:+.2f} for {label_of(n)}' for n in _RATIOS)}. The "
        f"peels {'stay within' if is_inside else 'leave'} the full fit's limits.",
    )


def _curve(fit: Fit) -> Result:
    share = float(np.median(fit.draws["b_msy"] / fit.draws["carrying_capacity"]))
    low, high = _SHARES_AT_MSY
    return _judged(low < share < high, f"BMSY / K is {share:.2f}.")


def _width(fit: Fit) -> Result:
    """As in SPiCT, the span is the difference between the limits' powers of ten."""
    limits = np.array([fit.interval(f"final_{name}")[2:] for name in _RATIOS])
    if not np.isfinite(limits).all():
        return Result(FAILED, "The last status has no finite limits.")
    orders = np.diff(np.floor(np.log10(np.maximum(limits, 1e-300))))
    spans = (
        f"{label_of(name)} from {written(lower, 2)} to {written(upper, 2)}"
        for name, (lower, upper) in zip(_RATIOS, limits, strict=True)
    )
    return _judged(orders.max() <= 1, f"The last limits are {', and '.join(spans)}.")


def _other_starts(fit: Fit) -> Result:
    run = fit.run
    if fit.is_posterior:
        has_one = not run.get("has_other_modes")
        return _judged(has_one, f"The search found {'one mode' if has_one else 'two modes'}.")
    if run["starts"] == 1:
        return Result(NOT_TRIED, "There was one start.")
    if not run["optima"]:
        return Result(FAILED, "No start converged.")
    best, *others = (each["objective"] for each in run["optima"])
    if others and others[0] - best < _RULED_OUT:
        return Result(FAILED, f"Another optimum is only {others[0] - best:.2f} worse.")
    if run.get("starts_that_ran_on"):
        return Result(FAILED, "Another start ran on to a lower objective without converging.")
    return Result(PASSED, f"{run['starts_at_minimum']} of {run['starts']} starts reach this fit.")


_OF_STATUS = {
    "The production curve is realistic": _curve,
    "Status is known to an order of magnitude": _width,
    "Other starts give the same fit": _other_starts,
}


def status_failures(fit: Fit) -> list[str]:
    """The evidence of those tests, 5 to 7, whose failure leaves the stock's status unknown."""
    results = (test(fit) for test in _OF_STATUS.values())
    return [result.evidence for result in results if result.verdict == FAILED]


def checklist(fit: Fit, studies: Sequence[Study] = ()) -> pd.DataFrame:
    """Test 4 takes a retrospective of this model from the studies."""
    results = {
        "The fit converges": _convergence(fit),
        "Standard errors are finite": _finite_errors(fit),
        "One-step-ahead residuals are sound": _residuals(fit),
        "Peels agree": _peels(fit, studies),
        **{name: test(fit) for name, test in _OF_STATUS.items()},
    }
    rows = [(number, name, *result) for number, (name, result) in enumerate(results.items(), 1)]
    return pd.DataFrame(rows, columns=["number", "test", "result", "evidence"])
