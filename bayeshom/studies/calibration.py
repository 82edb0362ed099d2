"""Draws from the prior, and simulation-based calibration (Talts et al. 2018)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, check_limit
from bayeshom.inference.results.fit import Fit
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.header import SamplerSettings
from bayeshom.studies.executor import Executor, Task
from bayeshom.studies.prior_histories import sample_prior
from bayeshom.studies.refit import refit, seed_for, tasks_for
from bayeshom.studies.simulation import pseudo_observations, with_simulated
from bayeshom.studies.study import Study

RANKED_DRAWS = 99
_OF_REFITS = ["replicate", "converged", "repeated", "gradients_per_effective_draw", "problem"]
_LEVEL = 0.01  # of the test over all quantities together


def _watched(fit: Fit) -> dict[str, np.ndarray]:
    """Each free scalar, the last element of each free vector, and the managers' quantities."""
    free = {name: fit.draws[name] for name in (*fit.definition.free, *fit.added)}
    return {n: v.reshape(len(v), -1)[:, -1] for n, v in free.items()} | fit.key_draws()


def effort_of(run: Mapping[str, Any], statistics: Any) -> dict[str, Any]:
    """What a posterior took. The gradients are those of the draws that were kept."""
    return {
        "converged": run["converged"],
        "repeated": run["repeated"],
        "gradients_per_effective_draw": float(statistics["n_steps"].sum()) / run["min_ess_bulk"],
        "problem": next(iter(run["problems"]), ""),
    }


def _ranks(definition: Definition, task: Task) -> dict[str, Any]:
    fit = refit(with_simulated(definition, task), task)
    draws = _watched(fit)
    ranks = {}
    for name, true in task["truth"].items():
        thinned = draws[name][np.linspace(0, len(draws[name]) - 1, RANKED_DRAWS).astype(int)]
        ranks[name] = int((thinned < true).sum())
    return effort_of(fit.run, fit.idata.sample_stats) | {"ranks": ranks}


def calibration(
    definition: Definition,
    sampler: SamplerSettings,
    executor: Executor,
    replicates: int = 100,
    seed: int = 0,
    simulator: Definition | None = None,
) -> Study:
    """If model and sampler are right, the truth's rank among the posterior draws is uniform."""
    check_limit("refits", replicates, least=2)
    check_limit("draws in all", sampler.chains * sampler.draws, least=RANKED_DRAWS)
    prior = sample_prior(
        simulator or definition, min(max(40 * replicates, 4000), 40_000), seed, feasible=True
    )
    truths = {name: values for name, values in _watched(prior).items() if np.ptp(values) > 0}
    chosen = np.linspace(0, len(next(iter(truths.values()))) - 1, replicates).astype(int)
    details = [
        {
            "observations": pseudo_observations(
                prior, draw, np.random.default_rng(seed_for(seed, i, 1))
            ),
            "truth": {name: values[draw] for name, values in truths.items()},
        }
        for i, draw in enumerate(chosen)
    ]
    results = executor.run(_ranks, definition, tasks_for(details, sampler, seed))
    ranks = pd.DataFrame(
        (number, name, rank, result["converged"])
        for number, result in enumerate(results, 1)
        for name, rank in result.get("ranks", {}).items()
    )
    if ranks.empty:
        raise InputError(f"Every refit failed. The first: {results[0]['failed']}")
    from scipy import stats

    ranks.columns = pd.Index(["replicate", "quantity", "rank", "converged"])
    rng = np.random.default_rng(seed)
    rows = []
    for quantity, own in ranks.groupby("quantity", sort=False):
        uniform = (own["rank"].to_numpy() + rng.random(len(own))) / (RANKED_DRAWS + 1)
        # The ranks show bias; their distance from the middle shows intervals of the wrong width.
        tests = (stats.cramervonmises(u, "uniform").pvalue for u in (uniform, abs(2 * uniform - 1)))
        rows.append((quantity, min(1.0, 2 * min(tests)), np.mean(abs(uniform - 0.5) < 0.45)))
    table = pd.DataFrame(rows, columns=["quantity", "p_value", "coverage_of_90"])
    table["calibrated"] = table.p_value >= _LEVEL / len(table)
    failed = sum("failed" in r for r in results)
    unconverged = sum(not r["converged"] for r in results)
    off = ", ".join(table.quantity[~table.calibrated])
    findings = [
        f"The ranks are not uniform for {off}: model, simulator or sampler is wrong there."
        if off
        else f"The ranks of all {len(table)} quantities are consistent with uniform.",
        f"Of {replicates} refits, {failed} failed and {unconverged - failed} "
        f"{'are NOT CONVERGED but are included' if unconverged > failed else 'did not converge'}.",
    ]
    if not prior.converged:
        findings.append(
            "The sampler of the prior is NOT CONVERGED, so the simulated stocks may not follow it."
        )
    if any(series.weight != 1 for series in definition.inputs.series):
        findings.append("Some series are down-weighted, which widens the posterior on purpose.")
    refits = pd.DataFrame(
        {"replicate": number, "problem": result.get("failed")} | result
        for number, result in enumerate(results, 1)
    )
    title = f"Calibration on simulated data: {definition.title}"
    return Study(
        kind="calibration",
        title=title,
        tables={"summary": table, "ranks": ranks, "refits": refits.reindex(columns=_OF_REFITS)},
        findings=findings,
        converged=not unconverged,
    )
