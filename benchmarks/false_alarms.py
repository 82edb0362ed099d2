"""How often a fit to data simulated from its own model gets a caution about misfit."""

import argparse

import numpy as np

import bayeshom as bh
from bayeshom.api.assessment import definition_of
from bayeshom.api.fit import result_of
from bayeshom.inference.sampling.prior_states import with_new_states
from bayeshom.io.folder import bundled_names
from bayeshom.report.cautions import of_misfit
from bayeshom.studies.executor import Executor
from bayeshom.studies.refit import refit, tasks_for
from bayeshom.studies.simulation import pseudo_observations, with_simulated


def cautioned(definition, task, cores):
    fit = refit(with_simulated(definition, task), task, cores)
    return {"converged": fit.converged, "cautions": of_misfit(fit)}


def count(name, by_nuts, replicates, workers):
    model = bh.load(*name.split(":"))
    truth = result_of(model.sample(progress=False) if by_nuts else model.map())
    definition = definition_of(model, "default" if by_nuts else "published")
    rngs = [np.random.default_rng([1, number]) for number in range(replicates)]
    draws = [int(rng.integers(len(truth.draws[definition.free[0]]))) for rng in rngs]
    first = {name: truth.draws[name][0] for name in definition.free}
    if definition.states:
        truth, draws = with_new_states(truth, draws, rngs), range(replicates)
        first = {}
    details = (
        {"observations": pseudo_observations(truth, draw, rng), "first": first}
        for draw, rng in zip(draws, rngs, strict=True)
    )
    sampler = definition.header.sampler if by_nuts else None
    results = Executor(workers).run(cautioned, definition, tasks_for(details, sampler, 0))
    judged = [result["cautions"] for result in results if "cautions" in result]
    method = "posterior" if by_nuts else truth.run.get("method", "laplace")
    print(f"| {name} | {method} | {sum(map(bool, judged))} of {len(judged)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL[:VARIANT]", default=bundled_names())
    parser.add_argument("--nuts", action="store_true")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for each in options.models:
        count(each, options.nuts, options.replicates, options.workers)
