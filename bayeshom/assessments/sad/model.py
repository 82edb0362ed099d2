"""SAD's equations. Their numbers are those of De Oliveira, Darby and Roel (2010)."""

import numpy as np
import pytensor.tensor as pt

from bayeshom.assessments.builder import Builder
from bayeshom.assessments.catch_at_age import age_stock, report_stock, ssb_weight
from bayeshom.assessments.declaration import Draws, Inputs
from bayeshom.assessments.sad.inputs import Settings
from bayeshom.population.catch import caught_share, pope_numbers
from bayeshom.population.cohort import GIVEN_F, back_calculate
from bayeshom.population.stock import AgeStock, FutureIndex
from bayeshom.population.survival import survive
from bayeshom.priors.variables import Tensor

_EGG_UNITS = 1e-3  # tonnes × million eggs per kg, in 1e12 eggs


def build(s: Settings, b: Builder) -> None:
    years, ages = b.coords["year"], b.coords["age"]
    split = len(years) - s.separable_years
    catch, mortality = b.data("catch"), b.data("natural_mortality")

    recent_numbers, recent_f = _separable(s, b, split)
    oldest = b["f_scale"] * np.ones(split)
    if "f_targeted" in b:
        oldest = oldest[np.flatnonzero(b.data("rule") == GIVEN_F)].set(b["f_targeted"])
    early_numbers, early_f = back_calculate(
        recent_numbers[0],
        oldest,
        catch[:split, :-1],
        mortality[:split, :-1],
        b.data("averaged") / b.data("averaged").sum(axis=1, keepdims=True),
        b.data("rule"),
    )
    numbers = pt.concatenate([early_numbers, recent_numbers])
    fishing = pt.concatenate([early_f, recent_f])

    # The plus group shares the oldest true age's F, and runs forwards from its first catch.
    fishing = pt.concatenate([fishing, fishing[:, -1:]], axis=1)
    total = fishing + mortality
    share = caught_share(fishing[:, -1], total[:, -1])
    first = pt.stack([numbers[0, -1], catch[0, -1] / share[0]])
    plus = survive(first, numbers[:, -1], pt.exp(-total[:, -2:]), (len(years), 2))[:, 1]
    numbers = pt.concatenate([numbers, plus[:, None]], axis=1)

    cells = b.rows("separable"), b.columns("separable")
    caught = numbers[cells] * caught_share(fishing[cells], total[cells])
    b.observe("separable", caught, b["sigma_separable"])
    b.observe("plus_group", (plus * share)[b.rows("plus_group")], b["sigma_plus_group"])
    _eggs(s, b, numbers, fishing)

    unknown = np.ones((len(years), len(ages)))
    unknown[-1, 0] = np.nan  # nothing has been seen of the last year's recruits
    report_stock(s, b, numbers, fishing, unknown)
    weighed = np.where(b.data("has_catch_weight"), 1.0, np.nan)
    b.quantity("catch", (catch * b.data("catch_weight")).sum(axis=1) * weighed, "year")


def _separable(s: Settings, b: Builder, split: int) -> tuple[Tensor, Tensor]:
    """Numbers and F in the separable years, for every age but the plus group."""
    years, ages = b.coords["separable_year"], b.coords["separable_age"]
    mortality = b.data("natural_mortality")[split:]
    free = np.flatnonzero(ages != s.reference_age)
    selectivity = pt.ones(len(ages), dtype="float64")[free].set(b["relative_selectivity"])
    b.quantity("selectivity", selectivity, "separable_age")
    yearly = b.quantity(
        "f_separable", b["f_level"] * b["relative_f"], "separable_year", unit="per year"
    )
    fishing = yearly[:, None] * selectivity
    for i, cohort in enumerate(b.coords.get("multiplied_cohort", ())):
        fishing *= pt.where(years[:, None] - ages == cohort, b["cohort_multiplier"][i], 1.0)

    # Each cohort's numbers when it enters the window. A spare last column takes those that leave.
    entering, n = b["cohort_level"] * b["relative_cohort"], len(ages)
    first = pt.concatenate([entering[:n][::-1], np.zeros(1)])
    survival = pt.exp(-(fishing + mortality[:, 1:-1]))
    survival = pt.concatenate([survival, np.zeros((len(years), 1))], axis=1)
    numbers = survive(first, entering[n - 1 :], survival, (len(years), n + 1))[:, :-1]

    # The youngest age is not separable: it follows from its catch and next year's numbers.
    half, caught = pt.exp(-mortality[:-1, 0] / 2), b.data("catch")[split:-1, 0]
    youngest = pt.concatenate([pope_numbers(numbers[1:, 0], caught, half), np.zeros(1)])
    youngest_f = pt.concatenate([pt.log1p(caught * half / numbers[1:, 0]), np.zeros(1)])
    return (
        pt.concatenate([youngest[:, None], numbers], axis=1),
        pt.concatenate([youngest_f[:, None], fishing], axis=1),
    )


def _eggs(s: Settings, b: Builder, numbers: Tensor, fishing: Tensor) -> None:
    years, prefix = b.coords["year"], "sampled" if "sampled_slope" in b else "fecundity"
    intercept, slope = b[f"{prefix}_intercept"], b[f"{prefix}_slope"]
    potential = intercept + slope * b.data("stock_weight")  # Equation 2
    if prefix == "sampled":
        b.observe(
            "potential_fecundity", intercept + slope * b.data("sample_weight"), b["sigma_fecundity"]
        )

    # Equation 3, solved for q_fec, so that realized fecundity takes an ordinary prior.
    mature, reference = numbers * b.data("maturity"), int(s.fecundity_year - years[0])
    mean_potential = (mature * potential).sum(axis=1) / mature.sum(axis=1)
    reference_potential = (mature[reference] * potential[reference]).sum() / mature[reference].sum()
    q_fec = b.quantity("q_fec", b["realized_fecundity"] / reference_potential)
    by_year = q_fec * np.ones(len(years))
    if s.fecundity_drift:
        drift = pt.concatenate([np.zeros(1), pt.cumsum(b["fecundity_trend"] + b["fecundity_step"])])
        by_year = q_fec * pt.exp(drift - drift[reference])
    b.quantity("fecundity", by_year * mean_potential, "year", unit="million eggs per kg")

    rows = b.rows("egg")
    spawning = (numbers * ssb_weight(b, fishing) * potential)[rows].sum(axis=1)
    eggs = by_year[rows] * spawning * s.female_share * _EGG_UNITS  # Equation 1
    b.observe("egg", eggs, b["sigma_egg"])


def stock(s: Settings, inputs: Inputs, draws: Draws) -> AgeStock:
    last = inputs.series_named("egg").years[-1] - inputs.coords["year"][0]
    per_tonne = draws["egg_expected"][:, -1] / draws["ssb"][:, last]
    eggs = FutureIndex("egg", per_tonne, draws["sigma_egg"], "ssb")
    return age_stock(s, inputs, draws, inputs.arrays["catch_weight"][None], indices=(eggs,))
