"""Point estimates: a MAP or a Laplace fit with its errors, and a source's own estimator."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshom.errors import InputError, check_limit
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.minima import delta_method, judge, prior_shares
from bayeshom.inference.point.objectives import Joint, Laplace
from bayeshom.inference.point.optimise import Minimum
from bayeshom.inference.point.saved_objective import against_saved_fit, by_component
from bayeshom.inference.results.assemble import assemble, catch_warnings, dataset
from bayeshom.inference.results.fit import Fit
from bayeshom.modelling.declaration import Inputs
from bayeshom.modelling.definition import Definition
from bayeshom.parallel import exclusively, one_thread

_JITTER, _NEAR_STARTS = 0.3, 5  # further starts go twice as far, to find other optima
_SAME = 0.01  # objectives this close belong to one minimum
_OF_OPTIMA = ("carrying_capacity", "ssb", "biomass", "fbar", "msy")


def objective_for(definition: Definition, is_refit: bool = False) -> Joint:
    """A Laplace fit has the plain coordinates, as others would mix random effects with the rest."""
    if definition.by_laplace:
        return Laplace(Density(replace(definition, plain_coordinates=True)))
    return Joint(Density(definition, is_refit=is_refit))


def starting_points(objective: Joint, seed: int, starts: int) -> list[np.ndarray]:
    """The model's own, then any others that its kind knows of, then random ones."""
    density = objective.density
    rng = np.random.default_rng(seed)
    start = density.viable_start(objective.function)
    jitter = _JITTER * np.where(np.arange(starts) < _NEAR_STARTS, 1, 2)[:, None]
    points = np.tile(start, (starts, 1))
    points[:, objective.moved] += jitter * rng.standard_normal((starts, len(objective.moved)))
    known = density.other_starts[: starts - 1]
    points[1 : 1 + len(known)] = known
    return [start, *(density.viable_start(objective.function, point) for point in points[1:])]


def _search(
    objective: Joint, seed: int, starts: int, first: Mapping[str, Any] | None
) -> list[Minimum]:
    """The minimum from each start that has one."""
    start, *others = starting_points(objective, seed, starts)
    points = [objective.density.unconstrain(first) if first else start, *others]
    with one_thread():
        minima = [found for found in map(objective.minimum_from, points) if found]
    if not minima:
        raise objective.failure(start)
    return minima


def _optima(density: Density, converged: list[Minimum]) -> list[dict[str, float]]:
    """The distinct minima, best first, with how many starts found each and its last year."""
    groups: list[list[Minimum]] = []
    for found in sorted(converged, key=lambda found: found.value):
        if not groups or found.value > groups[-1][0].value + _SAME:
            groups.append([])
        groups[-1].append(found)
    rows = [{"objective": group[0].value, "starts": len(group)} for group in groups]
    names = [name for name in _OF_OPTIMA if name in density.graph.builder.units]
    if len(rows) > 1 and names:
        for name, values in density.values(np.array([g[0].point for g in groups]), names).items():
            for row, value in zip(rows, values, strict=True):
                row[name] = float(np.ravel(value)[-1])
    return rows


@exclusively()
def find_map(
    definition: Definition,
    seed: int = 0,
    starts: int | None = None,
    *,
    first: Mapping[str, Any] | None = None,
    weighs_priors: bool = False,
    is_refit: bool = False,
) -> Fit:
    """The best converged minimum of several starts. `first` gives values for the first start."""
    if starts is None:
        starts = definition.header.starts or _NEAR_STARTS
    check_limit("starts", starts, least=1)
    began = time.perf_counter()
    objective = objective_for(definition, is_refit)
    density = objective.density
    by_laplace = definition.by_laplace
    compiled = time.perf_counter()
    minima = _search(objective, seed, starts, first)
    if not density.passes_check(min(minima, key=lambda found: found.value).point[None]):
        objective = type(objective)(density)
        compiled = time.perf_counter()
        minima = _search(objective, seed, starts, first)
        density.passes_check(min(minima, key=lambda found: found.value).point[None])
    with one_thread():
        judged = [(found, *judge(objective, found)) for found in minima]
    best, problems, bounds, root = min(judged, key=lambda j: (bool(j[1]), j[0].value))
    if by_laplace and not problems:  # its search keeps a Hessian through the last, short steps
        with one_thread():
            best = objective.minimum_at(best.point) or best
            problems, bounds, root = judge(objective, best)
    warnings = [*bounds.values(), *objective.warnings]
    if lower := [found.value for found in minima if found.value < best.value - _SAME]:
        warnings.append(
            f"{len(lower)} of {starts} starts ran on to a lower objective ({min(lower):.6g}) "
            "without converging, as when an SD collapses to zero. This is a local minimum."
        )
    optima = _optima(density, [found for found, flaws, *_ in judged if not flaws])
    values = density.values(best.point)
    groups = {"estimate": dataset(density, values, ())}
    if root is not None and (root.size or by_laplace):
        with one_thread():
            errors = delta_method(density, best.point, objective.spreads(best.point, root))
        groups["sd"] = dataset(density, errors, ())
        if weighs_priors and root.size:
            rows = next(iter(objective.spreads(best.point, root)))
            objective.about["prior_shares"] = prior_shares(density, best.point, rows, errors)
    terms = objective.terms(best.point)
    catch = catch_warnings(density, values)
    labels = {name: term.label for name, term in density.graph.terms.items()}
    unmatched, matched = against_saved_fit(definition, best.value)
    by_label = {labels.get(name, name): value for name, value in terms.items() if value}
    components = {} if by_laplace else by_component(by_label, definition.inputs.components)
    notes = [*objective.notes, *matched, *catch.get("notes", [])]
    run = {
        **objective.about,
        "converged": not (problems or unmatched),
        "problems": [*problems, *unmatched],
        "warnings": warnings,
        **catch,
        **({"notes": notes} if notes else {}),
        "objective": best.value,
        "objective_terms": by_label,
        **({"objective_components": components} if components else {}),
        "max_gradient": np.abs(best.gradient).max(),
        "hessian_positive_definite": root is not None,
        "on_bounds": [density.labels[position] for position in bounds],
        "starts": starts,
        "starts_at_minimum": sum(
            abs(found.value - best.value) < _SAME and bool(problems or not flaws)
            for found, flaws, *_ in judged
        ),
        "starts_that_ran_on": len(lower),
        "optima": optima,
        **_information_criterion(objective, best.point, terms),
        "seed": seed,
        "compile_seconds": compiled - began,
        "optimise_seconds": time.perf_counter() - compiled,
    }
    return assemble(density, groups, run)


def curvature_at(fit: Fit) -> tuple[Joint, np.ndarray, np.ndarray] | None:
    """A point fit's objective, its minimum and a root of its covariance, which is not stored."""
    objective = objective_for(fit.definition)
    estimates = {name: fit.draws[name][0] for name in objective.density.slices}
    with one_thread():
        found = objective.minimum_at(objective.density.unconstrain(estimates))
        root = judge(objective, found)[2] if found else None
    return None if found is None or root is None else (objective, found.point, root)


def _information_criterion(
    objective: Joint, point: np.ndarray, terms: Mapping[str, float]
) -> dict[str, Any]:
    """AICc from the data's full log-likelihood plus the penalties, counting what is maximised.

    With states, the objective is already that of the log observations, as SAM has it.
    """
    density = objective.density
    data = {} if density.definition.states else density.terms(point, "log_density", "data")
    misfit = sum(-data[name].sum() if name in data else value for name, value in terms.items())
    k = len(objective.moved)
    n = sum(density.observed(rv).size for rv in density.graph.model.observed_RVs)
    aic = 2 * misfit + 2 * k
    aicc = aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None
    return {"n_parameters": k, "n_observations": n, "aic": aic, "aicc": aicc}


@exclusively()
def _with_fixed_scales(definition: Definition) -> Inputs:
    """The inputs, with an assumed table such as M multiplied by its scale."""
    inputs = definition.inputs
    arrays = dict(inputs.arrays)
    for name, scale in inputs.assumed.items():
        if scale in definition.free:
            raise InputError(f"The classical estimator cannot estimate {scale}. Fix its value.")
        if prior := definition.resolved.get(scale):
            arrays[name] = arrays[name] * prior.values["value"]
    return replace(inputs, arrays=arrays)


def classical_estimate(definition: Definition) -> Fit:
    """The model's quantities at the parameter values that its source's own estimator gives."""
    if definition.extensions:
        raise InputError(
            "The classical estimator has no likelihood, so it cannot use what was added to the "
            "PyMC model. Use map() or sample()."
        )
    if definition.kind.classical is None:
        raise InputError(f"{definition.name} has no classical estimator. Use --map.")
    if definition.parameter_set.derived or definition.inputs.covariates:
        raise InputError(
            "The classical estimator has no likelihood, so it cannot use covariates or priors on "
            "derived quantities. Use map() or sample()."
        )
    result = definition.kind.classical(definition.settings, _with_fixed_scales(definition))
    density = Density(definition)
    values = density.values(density.unconstrain(result.parameters))
    unused = (set(definition.resolved) - set(result.parameters)) | {
        f"{name}_raw" for name in definition.resolved
    }
    estimate = dataset(density, {k: v for k, v in values.items() if k not in unused}, ())
    estimate = estimate.assign({name: extra[:2] for name, extra in result.extras.items()})
    run = {
        "method": result.method,
        "converged": result.converged,
        "problems": []
        if result.converged
        else [
            "The iteration did not settle. If F is falling towards zero, the indices "
            "cannot fix the stock's scale: use the posterior. Otherwise allow more iterations."
        ],
    }
    units = {name: extra[2] for name, extra in result.extras.items()}
    return assemble(density, {"estimate": estimate}, run, units)
