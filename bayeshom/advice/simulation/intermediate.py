"""The fishing of the year between the last catch and the advice."""

import numpy as np

from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.simulation.simulator import InEachReplicate, Policy, State, Targets, Year


def in_intermediate_year(basis: Basis, targets: Targets | None = None) -> Policy | None:
    """`basis` has a draw for each replicate."""
    year = basis.intermediate
    met = targets or InEachReplicate()
    if year is None:
        return None
    if year.catch is not None:
        return met.at_catch(year.catch)
    f = met.summary(basis.status_quo) if year.f is None else year.f

    def within_tac(state: State) -> Year:
        assert year.tac is not None
        most = met.summary(met.at_catch(year.tac)(state).f)
        most = np.median(most) if basis.f_walks_on else most
        return met.at_f(np.minimum(f, most))(state)

    return met.at_f(f) if year.tac is None else within_tac
