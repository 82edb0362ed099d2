"""Where the chains of a state-space model start. Its joint mode has no process error at all."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from bayeshom.engine import Tensor, Unsupported
from bayeshom.inference.coordinates.transport import Transport
from bayeshom.inference.density.density import Density
from bayeshom.inference.density.no_start import not_finite
from bayeshom.inference.point.laplace import Integrated
from bayeshom.inference.point.optimise import negated
from bayeshom.inference.sampling.chain_starts import Starts, finite_start, first_point, laplace
from bayeshom.inference.sampling.mode_search import Mode, Search, as_normal, is_apart, measures_of
from bayeshom.inference.sampling.modes import landmarks
from bayeshom.inference.sampling.prior_states import Forwards


def _integrated(model: Density, roles: Sequence[str]) -> tuple[Integrated, Tensor]:
    """And the sum of the terms that are not normal. Additions without a Hessian are left out."""
    graph = model.graph
    terms = model.totals("log_density", roles)

    def of(names: Sequence[str], jacobians: list[Tensor]) -> tuple[Integrated, Tensor]:
        others = [terms[name] for name in names if name not in graph.builder.normal_terms]
        joint = [-term for term in (*map(terms.__getitem__, names), *jacobians)]
        random = model.definition.parameter_set.declared_random
        return Integrated(model, joint, random), pt.stack([*others, *jacobians]).sum()

    try:
        return of(list(terms), list(graph.jacobians.values()))
    except Unsupported:
        own = [name for name in terms if name not in graph.added.log_densities]
        return of(
            own, [j for name, j in graph.jacobians.items() if name in graph.builder.own_names]
        )


def _mode_from(model: Density, integrated: Integrated, start: np.ndarray) -> Mode | None:
    """Its point has the states too, and its root is that of the other parameters."""
    held = model.may_collapse[integrated.moved]
    best, root = laplace(negated(integrated.gradients), integrated.begin(start), held)
    if not (found := integrated.mode(best)):
        return None
    return Mode(found.point, root, as_normal(integrated.gradients, best).log_mass)


def _modes(model: Density, integrated: Integrated, start: np.ndarray) -> list[Mode]:
    """From each of the kind's starts, and beyond the valleys around the best. The largest first."""
    reached = [_mode_from(model, integrated, point) for point in (start, *model.other_starts)]
    if not (found := [mode for mode in reached if mode]):
        raise not_finite(model, "the states have no mode to start from")
    first = max(found, key=lambda mode: mode.log_mass)
    if not (measures := measures_of(model)):
        return [first]
    search = Search(
        first._replace(point=integrated.begin(first.point)),
        negated(integrated.gradients),
        [integrated.at_mode(each) for each in measures],
        model.may_collapse[integrated.moved],
    )
    for peak in search.peaks()[1:]:
        mode = search.with_mass(peak)
        if states := integrated.mode(mode.point):
            found.append(mode._replace(point=states.point))
    distinct: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_mass):
        if is_apart(measures[-1], mode.point, [each.point for each in distinct]):
            distinct.append(mode)
    return distinct


def around_laplace_fit(
    model: Density, roles: Sequence[str], chains: int, rng: np.random.Generator, whiten: bool
) -> Starts:
    size = model.start.size
    origin = np.zeros(size)
    unit = sparse.eye_array(size)
    if "data" not in roles:
        forwards = Forwards(model)
        density = forwards.log_prior()
        centre = np.where(forwards.is_state, 0, model.start)
        points = [first_point(density, centre, 0.3 * unit, rng) for _ in range(chains)]
        return Starts(density, forwards.within_limits, None, points)
    start = finite_start(model, plain := model.log_posterior(roles))
    integrated, others = _integrated(model, roles)
    log_marginal = negated(integrated.gradients)
    moved = integrated.moved
    modes = _modes(model, integrated, start)
    named = landmarks(model, [each.point for each in modes], [each.log_mass for each in modes])
    anchor, root, _ = modes[0]
    best = integrated.begin(anchor)
    transport = Transport(model, anchor, root, others)
    density = model.log_posterior(roles, transport)
    added = model.is_added[moved]
    points = []
    for _ in range(chains):
        centre = origin.copy()
        if added.any():  # which may have several modes, so each chain seeks its own
            jittered = np.where(added, start[moved] + rng.uniform(-1, 1, len(moved)), best)
            if integrated.mode(jittered):
                own = laplace(log_marginal, jittered, model.may_collapse[moved])[0]
                centre[moved] = np.linalg.solve(root, own - best)
        points.append(first_point(density, centre, unit, rng))
    if whiten:
        return Starts(density, transport.plain_points, None, points, modes=named, parameters=root)
    return Starts(plain, None, None, list(transport.plain_points(np.array(points))), modes=named)
