"""A posterior under other priors, by Pareto-smoothed importance sampling (Vehtari et al. 2024)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import in_words
from bayeshom.modelling.definition import Definition
from bayeshom.priors.derived import Derived
from bayeshom.priors.joint import given_scores, normal_score
from bayeshom.priors.prior import Prior
from bayeshom.studies.monte_carlo import Yardstick, quantiles

MAX_K = 0.7
LEAST_EFFECTIVE_SHARE = 0.1
_TAIL, _TAIL_DRAWS = 0.025, 25
# A limit's Monte Carlo error may be this large, or else this many times that in the fit itself.
_LIMIT_ERROR, _TIMES_USUAL_ERROR = 0.03, 1.5


@dataclass(frozen=True)
class Reweighting:
    weights: np.ndarray | None  # None if a refit is needed
    reason: str = ""
    pareto_k: float = np.nan


def _log_prior(
    name: str, priors: Mapping[str, Prior], draws: Mapping[str, np.ndarray]
) -> np.ndarray:
    prior = priors[name]
    values = draws[name]
    parents = {p: draws[p].reshape(-1, *[1] * (values.ndim - 1)) for p in prior.parents}

    def score_of(partner: str) -> np.ndarray:
        return np.asarray(normal_score(priors[partner], priors[partner].values, parents[partner]))

    if prior.correlations:
        own = {k: parents[v] if isinstance(v, str) else v for k, v in prior.values.items()}
        prior = replace(prior, values=given_scores(prior, own, score_of))
    return np.asarray(prior.log_density(values, parents).reshape(len(values), -1))


def draws_of(fit: Fit, name: str) -> np.ndarray:
    """Of a parameter, or of the derived quantity that one of the fit's priors is on."""
    if derived := fit.definition.parameter_set.derived.get(name):
        return np.asarray(derived.among(fit.draws, fit.definition.inputs.coords["year"]))
    return fit.draws[name]


def _log_weight(derived: Derived | None, fit: Fit) -> np.ndarray:
    if derived is None:
        return np.zeros((fit.n_draws, 1))
    values = derived.among(fit.draws, fit.definition.inputs.coords["year"])
    return derived.log_weight(values).reshape(len(values), -1).sum(axis=1, keepdims=True)


def log_ratios(fit: Fit, changed: Mapping[str, Prior]) -> dict[str, np.ndarray]:
    """For each of the fit's priors that the changes touch: the log of new over old, as draw ×
    element."""
    old = fit.definition.resolved
    new = {name: changed.get(name, prior) for name, prior in old.items()}
    ratios = {
        name: _log_prior(name, new, fit.draws) - _log_prior(name, old, fit.draws)
        for name, prior in new.items()
        if {name, *prior.correlations} & set(changed) and not prior.is_fixed
    }
    for key, derived in fit.definition.parameter_set.derived.items():
        if key in changed:
            moved = replace(derived, prior=changed[key])
            ratios[key] = _log_weight(moved, fit) - _log_weight(derived, fit)
    return ratios


def _log_ratio(fit: Fit, alternative: Definition) -> np.ndarray:
    """In all. Either model may have priors on derived quantities that the other lacks."""
    total = total_of(log_ratios(fit, alternative.resolved), fit)
    for sign, definition in ((1, alternative), (-1, fit.definition)):
        for derived in definition.parameter_set.derived.values():
            total += sign * _log_weight(derived, fit)[:, 0]
    return total


def total_of(ratios: Mapping[str, np.ndarray], fit: Fit) -> np.ndarray:
    return sum((each.sum(axis=1) for each in ratios.values()), np.zeros(fit.n_draws))


def _obstacle(old: Mapping[str, Prior], new: Mapping[str, Prior]) -> str | None:
    """Why the old draws cannot stand in for the new posterior, whatever their weights."""
    if set(old) != set(new):
        return "the parameters differ"
    for name, before in old.items():
        after = new[name]
        if before.is_fixed or after.is_fixed:
            if not np.array_equal(
                before.values.get("value", np.nan), after.values.get("value", np.nan)
            ):
                return f"{name} is fixed differently"
        elif (before.distribution == "ZeroSumNormal") != (after.distribution == "ZeroSumNormal"):
            return f"{name} sums to zero under only one prior"
        elif after.support[0] < before.support[0] or after.support[1] > before.support[1]:
            return f"the prior of {name} reaches where the fit has no draws"
    return None


def doubtful_limit(fit: Fit, weights: np.ndarray) -> str | None:
    """Weights that serve for a median can still leave a 95% limit to a handful of draws."""
    needed = min(_TAIL_DRAWS, 0.5 * _TAIL * len(weights))
    for name, draws in fit.followed_draws().items():
        if np.ptp(draws) == 0:
            continue
        yardstick = Yardstick.of(draws)
        for side, level in (("lower", _TAIL), ("upper", 1 - _TAIL)):
            what = f"the {side} limit of {in_words(name)}"
            limit = quantiles(draws, level, weights)
            beyond = weights[draws <= limit if side == "lower" else draws >= limit]
            if (effective := beyond.sum() ** 2 / (beyond**2).sum()) < needed:
                return f"{what} would rest on {effective:.0f} effective draws"
            error, usual = (yardstick.error_of(draws, level, w) for w in (weights, None))
            if error > max(_LIMIT_ERROR, _TIMES_USUAL_ERROR * usual):
                return f"{what} would be uncertain"
    return None


def reweight(fit: Fit, alternative: Definition) -> Reweighting:
    from arviz_stats.base import array_stats

    old = fit.definition.resolved
    new = alternative.resolved
    before = fit.definition.set_data
    after = alternative.set_data
    if changed := [
        n for n, values in after.items() if not np.array_equal(values, before.get(n, np.nan))
    ]:
        return Reweighting(None, f"{changed[0]} is changed")
    if obstacle := _obstacle(old, new):
        return Reweighting(None, obstacle)
    log_ratio = _log_ratio(fit, alternative)
    possible = np.isfinite(log_ratio)
    weights = np.zeros(len(log_ratio))
    if possible.mean() < LEAST_EFFECTIVE_SHARE:
        return Reweighting(None, "the new prior rules out most draws")
    if np.ptp(log_ratio[possible]) < 1e-9:
        return Reweighting(possible / possible.sum())
    try:
        smoothed, k = array_stats.psislw(-log_ratio[possible])  # it negates, as for LOO
    except ValueError:
        return Reweighting(None, "the weights have no tail to smooth")
    weights[possible] = np.exp(smoothed) / np.exp(smoothed).sum()
    if not k <= min(MAX_K, 1 - 1 / np.log10(len(weights))):
        return Reweighting(None, f"Pareto k is {k:.2f}", float(k))
    if (effective := 1 / (weights**2).sum()) < LEAST_EFFECTIVE_SHARE * len(weights):
        return Reweighting(None, f"only {effective:.0f} effective draws would remain", float(k))
    if doubt := doubtful_limit(fit, weights):
        return Reweighting(None, doubt, float(k))
    return Reweighting(weights, "", float(k))
