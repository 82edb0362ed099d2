"""The group `log_prior`, which power-scaling raises to a power, here and in ArviZ."""

import numpy as np
import xarray as xr

from bayeshom.inference.density.graph import Graph


def top_level_log_prior(terms: xr.Dataset, posterior: xr.Dataset, graph: Graph) -> xr.Dataset:
    """Of all the prior's terms, the top-level ones, each in the space in which it is stated.

    A lognormal's own density has a factor 1/x, whose power would move a posterior however wide
    the prior is. A term that the graph lacks was added by code that is not at hand, and is kept.
    """
    kept = {}
    for name, density in terms.data_vars.items():
        term = graph.terms.get(str(name))
        if term and term.is_on_logs:
            logs = xr.apply_ufunc(np.log, posterior[name])
            density = density + logs.sum([dim for dim in logs.dims if dim not in density.dims])
        if term is None or term.is_top_level:
            kept[name] = density
    return xr.Dataset(kept, terms.coords)
