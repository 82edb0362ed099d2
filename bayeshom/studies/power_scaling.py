"""Which priors and data a posterior leans on, from one fit (Kallioinen et al. 2024)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.inference.fit import Fit

THRESHOLD = 0.05
_ALPHAS = (0.99, 1.01)
_IN_THE_TAIL = 0.005


def power_scale(
    quantities: Mapping[str, np.ndarray], components: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Each quantity's sensitivity to each component's log-density, all as flat arrays of draws.

    `shift` is how far the mean moves, in posterior SDs, per doubling of the component's weight.
    """
    from arviz_stats.base import array_stats

    draws, rows = np.array(list(quantities.values()), float), list[Any]()
    standard = (draws - draws.mean(axis=1, keepdims=True)) / draws.std(axis=1, keepdims=True)
    for name, log_density in components.items():
        if np.ptp(log_density) < 1e-9:
            sensitivity = np.zeros(len(draws))
        else:
            logs = [array_stats.power_scale_lw(log_density[None], a, axis=(0, 1)) for a in _ALPHAS]
            weights = [
                np.broadcast_to(
                    np.exp(w - w.max()) / np.exp(w - w.max()).sum(), (len(draws), *w.shape)
                )
                for w in logs
            ]
            sensitivity = array_stats.power_scale_sense(draws[:, None], *weights, *_ALPHAS)
        shift = np.log(2) * standard @ (log_density - log_density.mean()) / len(log_density)
        rows += zip([name] * len(draws), quantities, sensitivity, shift, strict=True)
    return pd.DataFrame(rows, columns=["component", "quantity", "sensitivity", "shift"])


def _totals(fit: Fit, group: str) -> dict[str, np.ndarray]:
    count = fit.run["chains"] * fit.run["draws"]
    return {
        str(name).removesuffix("_observed"): values.to_numpy().reshape(count, -1).sum(axis=1)
        for name, values in fit.idata[group].data_vars.items()
    }


def sensitivity_tables(fit: Fit) -> tuple[dict[str, pd.DataFrame], list[str]]:
    priors, data = _totals(fit, "log_prior"), _totals(fit, "log_likelihood")
    keys = {name: values for name, values in fit._key_draws().items() if np.ptp(values) > 0}
    table = pd.concat(
        [
            power_scale(keys, parts).assign(source=s)
            for s, parts in (("prior", priors), ("data", data))
        ],
        ignore_index=True,
    )
    parameters = _parameters(fit, priors, np.sum(list(data.values()), axis=0))
    findings = []
    for quantity, own in table[table.source == "prior"].groupby("quantity", sort=False):
        leaning = own[own.sensitivity >= THRESHOLD].sort_values("sensitivity", ascending=False)
        findings.append(
            f"{quantity} depends on the priors of {', '.join(leaning.component)}."
            if len(leaning)
            else f"{quantity} does not depend on any single prior."
        )
    wording = {
        "prior-data conflict": "Prior and data pull in different directions for",
        "not informed by the data": "The data say little, so the prior decides, for",
    }
    for diagnosis, words in wording.items():
        if names := list(parameters.parameter[parameters.diagnosis == diagnosis]):
            findings.append(f"{words} {', '.join(names)} ({diagnosis}).")
    return {"power_scaling": table, "parameters": parameters}, findings


def _parameters(fit: Fit, priors: Mapping[str, np.ndarray], data: np.ndarray) -> pd.DataFrame:
    """Each top-level parameter against its own prior and all the data; a vector by its worst."""
    rows = []
    for name in fit._definition.free:
        prior, values = fit._definition.resolved[name], fit._draws[name]
        low, high = prior.quantile(_IN_THE_TAIL), prior.quantile(1 - _IN_THE_TAIL)
        if low is None or high is None or prior.distribution == "ZeroSumNormal":
            continue  # flat, or deviations whose prior is part of the model
        cells = {str(i): cell for i, cell in enumerate(values.reshape(len(values), -1).T)}
        scaled = power_scale(cells, {"prior": priors[name], "data": data})
        by_prior, by_data = scaled.sensitivity.to_numpy().reshape(2, -1)
        worst, median = by_prior.argmax(), np.median(values, axis=0)
        in_tail = bool(np.any((median < low) | (median > high)))
        middle = prior.quantile(0.1) <= median, median <= prior.quantile(0.9)
        both = min(by_prior[worst], by_data[worst]) >= THRESHOLD
        # Sensitivity to both is only a conflict if the data also pull away from the prior's centre.
        if in_tail or (both and not np.ravel(middle[0] & middle[1])[worst]):
            diagnosis = "prior-data conflict"
        elif both:
            diagnosis = "prior and data both matter"
        else:
            diagnosis = "not informed by the data" if by_prior[worst] >= THRESHOLD else "none"
        rows.append((name, by_prior[worst], by_data[worst], in_tail, diagnosis))
    columns = ["parameter", "prior_sensitivity", "data_sensitivity", "in_prior_tail", "diagnosis"]
    return pd.DataFrame(rows, columns=columns)
