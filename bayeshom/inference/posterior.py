"""From a model to its posterior, with every derived quantity and the verdict."""

import time
from collections.abc import Sequence
from itertools import compress

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayeshom.errors import InputError
from bayeshom.inference import convergence
from bayeshom.inference.assemble import assemble, catch_warnings, dataset
from bayeshom.inference.density import EVERYTHING, Density
from bayeshom.inference.fit import Fit, cell_labels
from bayeshom.inference.nuts import Chains, Progress, check_sampler, run_chains
from bayeshom.modelling.definition import Definition, SamplerSettings

_FEW_DIVERGENCES = 0.01  # beyond this share, smaller steps are no cure


def _to_check(chains: Chains) -> np.ndarray:
    """The least likely draw, and the last of two chains."""
    lowest = np.unravel_index(chains.statistics["lp"].argmin(), chains.points.shape[:2])
    return np.vstack([chains.points[lowest], chains.points[:2, -1]])


def sample_posterior(
    definition: Definition,
    settings: SamplerSettings,
    seed: int,
    *,
    cores: int | None = None,
    progress: Progress | None = None,
    roles: Sequence[str] = EVERYTHING,
    pointwise: bool = True,
) -> Fit:
    """`roles` picks the terms of the density; without "data" this samples the prior.

    Refits leave out the `pointwise` log-likelihood and log-prior, which they do not use.
    """
    check_sampler(settings)
    began = time.perf_counter()
    if reason := definition.inputs.map_only:
        raise InputError(f"{reason}, so it gives no posterior. Use --map, or turn it off.")
    density = Density(definition, for_sampling=True)
    density.log_posterior(roles).gradients(density.start[None])
    import nutpie  # noqa: F401  (imported here, so that it is not timed as sampling)

    compiled = time.perf_counter()
    with threadpool_limits(1):
        chains, notes = run_chains(density, settings, seed, cores, progress, roles), []
        diverging, used = chains.statistics["diverging"], settings
        if settings.retry and 0 < diverging.mean() < _FEW_DIVERGENCES:
            used = settings.model_copy(
                update={"target_accept": 1 - (1 - settings.target_accept) / 5}
            )
            chains = run_chains(density, used, seed, cores, progress, roles)
            notes.append(
                f"A first run had {diverging.sum()} divergent transitions, so sampling was "
                f"repeated with smaller steps (target acceptance {used.target_accept:.4g})."
            )
        # Draws reach where the check around the start did not.
        if not density.passes_check(_to_check(chains)):
            chains = run_chains(density, used, seed, cores, progress, roles)
            density.passes_check(_to_check(chains))
    sampled = time.perf_counter()

    lead, points = chains.points.shape[:2], chains.points.reshape(-1, density.start.size)
    values = density.values(points)
    posterior = dataset(density, values, lead)
    free = list(density.graph.parameter_of.values())
    labels = [label for name in free for label in cell_labels(name, posterior)]
    flat = np.hstack([values[name].reshape(len(points), -1) for name in free])
    # An added variable can have elements that never vary, such as a correlation matrix's diagonal.
    is_added = np.repeat(
        [n in density.graph.added.values for n in free], [values[n][0].size for n in free]
    )
    judged = ~(is_added & (np.ptp(flat, axis=0) < 1e-12 * np.abs(flat[0]) + 1e-300))
    table = convergence.diagnose(
        np.ascontiguousarray(flat.T[judged]).reshape(-1, *lead), list(compress(labels, judged))
    )
    statistics = {name: (("chain", "draw"), s) for name, s in chains.statistics.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(statistics, {d: posterior[d] for d in ("chain", "draw")}),
        "diagnostics": table.set_index("parameter").to_xarray(),
    }
    if pointwise:
        priors = density.terms(points, "log_density", "prior")
        totals = {name: term.reshape(len(points), -1).sum(axis=1) for name, term in priors.items()}
        groups["log_prior"] = dataset(density, totals, lead)
        data = density.terms(points, "log_density", "data")
        groups["log_likelihood"] = dataset(density, data, lead)
    catch = catch_warnings(density, values)
    run = {
        "method": "nuts",
        **convergence.verdict(table, chains.statistics),
        **catch,
        "notes": notes + catch.get("notes", []),
        "final_target_accept": used.target_accept,
        "seed": seed,
        **settings.model_dump(),
        "compile_seconds": compiled - began,
        "sample_seconds": sampled - compiled,
    }
    return assemble(density, groups, run)
