"""The field's words for the names that files and DataFrames use."""

import re

_WHOLE = {
    "fbar": "Mean F",
    "reported_f": "F as the source reports it",
    "f_msy": "Model's own FMSY",
    "b_msy": "BMSY",
    "b_over_bmsy": "B / BMSY",
    "f_over_fmsy": "F / FMSY",
    "final_b_over_bmsy": "B / BMSY as the data end",
    "final_f_over_fmsy": "F / FMSY as the data end",
    "sigma_f": "SD of steps in F",
    "initial_f": "Initial F",
    "checklist": "ICES's checklist",
    "index": "Year or age",
    "index_sum_of_squares": "Sum of squares of the indices",
    "sigma_recruitment": "SD of recruitment (σR)",
    "q_fec": "Egg production multiplier",
    "ssb_after": "SSB a year later",
    "biomass_after": "Biomass a year later",
    "p_below_blim": "Risk of falling below Blim",
    "p_below_blim_at_quota": "Risk with that quota",
    "depletion_5": "Depletion, 5th percentile",
    "long_term_risk": "Long-term risk",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "rho": "Mohn's rho",
    "mohns_rho": "Mohn's rho",
    "mase": "Hindcast skill (MASE)",
    "runs_p": "Runs test, p",
    "predictive_p": "Predictive check, p",
    "p_value": "Test of uniform ranks, p",
    "residual_rms": "RMS residual",
    "coverage_of_90": "Coverage of 90% intervals",
    "elpd": "Score (ELPD)",
    "elpd_diff": "Difference",
    "dse": "SE of difference",
    "prior_sensitivity": "To all priors",
    "own_prior_sensitivity": "To its own prior",
    "data_sensitivity": "To the data",
    "prior_mcse": "Monte Carlo error, own prior",
    "data_mcse": "Monte Carlo error, data",
    **dict.fromkeys(["catch_mcse", "elasticity_mcse", "narrowing_mcse"], "Monte Carlo error"),
    "change_mcse": "Error of that change",
    "blim_gain_mcse": "Error of the first gain",
    "fmsy_gain_mcse": "Error of the second gain",
    "risk_se": "Its Monte Carlo error",
    "max_pareto_k": "Largest Pareto k",
    "pareto_k": "Pareto k",
    "map": "Point fit",
    "nuts": "NUTS",
    "loo": "Leave-one-out scores",
    "one_step_scores": "One-step-ahead scores",
    "options": "Catch options",
    "points": "Reference points",
    "below_btrigger": "Below Btrigger",
    "kobe_probabilities": "Kobe probabilities",
    "kobe_matrix": "Kobe II matrix",
    **{f"risk_{number}_se": f"SE {number}" for number in "123"},
}
_STARTS = {
    "sigma_added": "Added SD",
    "sigma_f": "SD of steps in F",
    "sigma": "SD",
    "q": "Catchability",
    "correlation": "Correlation between ages",
    "initial_f": "Initial F",
    "log_f": "Log F",
}
_WORDS = {word: word.upper() for word in ("ssb", "msy", "f", "sd", "se", "cv", "cpue")}
_WORDS |= {"blim": "Blim", "btrigger": "Btrigger", "fmsy": "FMSY", "fbar": "mean F"}


def in_words(name: str) -> str:
    """For a place within a sentence."""
    if name == "f_msy":
        return "the model's own FMSY"
    if (whole := _WHOLE.get(name, "")).isupper():
        return whole
    return " ".join(_WORDS.get(word, word) for word in re.split(r"[_\s]+", name))


def label_of(name: str) -> str:
    """For a heading, a cell or an axis. An element such as `ssb[1992]` keeps its index."""
    if element := re.fullmatch(r"(.+)\[(.+)\]", name):
        return f"{label_of(element[1])}, {element[2].replace(':', ', age ')}"
    if name in _WHOLE:
        return _WHOLE[name]
    for start, words in _STARTS.items():
        if name.startswith(f"{start}_"):
            return f"{words}, {in_words(name.removeprefix(f'{start}_'))}"
    words = in_words(name)
    return words[:1].upper() + words[1:]


def series_name(name: str) -> str:
    """A user's own, with spaces for underscores."""
    return name.replace("_", " ") if re.fullmatch(r"[^\W_][\w -]*", name) else name


def scaled_unit(unit: str, size: float) -> tuple[str, float]:
    """The unit in which numbers of that size read well, and what to divide them by."""
    steps = {
        "tonnes": (("Mt", 1e6), ("kt", 1e3)),
        "thousands": (("billions", 1e6), ("millions", 1e3)),
    }
    return next((step for step in steps.get(unit, ()) if size >= 10 * step[1]), (unit, 1.0))
