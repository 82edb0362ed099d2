"""Sample Cape with plain `pm.sample`, and set its time and results beside ours."""

import time

import arviz as az
import pymc as pm
from measure import row

import bayeshom as bh

if __name__ == "__main__":
    assessment, began = bh.load("cape-aspm"), time.perf_counter()
    ours, between = assessment.sample(progress=False).idata, time.perf_counter()
    with assessment.model as model:
        start = {
            rv.name: ours.posterior[rv.name].median(["chain", "draw"]).to_numpy()
            for rv in model.free_RVs
        }
        # PyMC's jitter would start some chains where the stock has collapsed.
        plain = pm.sample(initvals=start, compile_kwargs={"jitter_rvs": set()}, progressbar=False)
        row("Seconds; pm.sample", between - began, time.perf_counter() - between)
        pm.compute_log_likelihood(plain, progressbar=False)
    both = ours, plain
    row("Median K", *(float(each.posterior.carrying_capacity.median()) for each in both))
    row("LOO", *(az.loo(each, var_name="autumn_lengths_observed").elpd for each in both))
