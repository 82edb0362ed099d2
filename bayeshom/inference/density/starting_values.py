"""Starting values, and any other parameter values, as the vector that a fit moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayeshom.engine import Tensor
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.trace.graphs import in_python, substitute, walk
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.errors import InputError
from bayeshom.inference.density.graph import Graph
from bayeshom.modelling.definition import Definition


def _usual_start(definition: Definition, name: str) -> np.ndarray:
    """The model's own starting value, unless the prior all but rules it out."""
    prior = definition.resolved[name]
    start = definition.parameters[name].start
    least, middle, most = (prior.quantile(level) for level in (0.001, 0.5, 0.999))
    if middle is not None:
        return np.where((start > least) & (start < most), start, middle)
    low, high = prior.support
    inside = low + max(abs(low), 1e-3) if np.isfinite(low) else high - max(abs(high), 1e-3)
    return np.where((start > low) & (start < high), start, inside)


def _initval(graph: Graph, rv: Tensor) -> Any:
    """None unless the user has given values. "prior" would be a random draw, so it is not used."""
    given = graph.model.rvs_to_initial_values.get(rv)
    return None if isinstance(given, str) else given


def _number(known: Tracer, value: Any) -> np.ndarray:
    """Of a tensor that follows from what is known, or of plain numbers."""
    return np.asarray(known(value) if isinstance(value, pt.TensorVariable) else value, float)


def _numbers(known: Tracer, tensors: list[Tensor]) -> list[np.ndarray]:
    if not tensors:
        return []
    program = known.tape.finish([known(pt.as_tensor(tensor)) for tensor in tensors])
    return [values[0] for values in program.evaluate(np.zeros((1, 0)))]


def _of_added(graph: Graph, rv: Tensor, given: Any, known: Tracer) -> np.ndarray:
    """By PyTensor, as the tape may lack its operations. `known` learns the variable's value."""
    model = graph.model
    usual = support_point(rv)
    given = _initval(graph, rv) if given is None else given
    value = usual if given is None else pt.broadcast_to(given, usual.shape).astype(rv.dtype)
    transform = model.rvs_to_transforms[rv]
    outputs = [value, transform.forward(value, *rv.owner.inputs) if transform else value]
    outputs = substitute(outputs, {o: model.rvs_to_values[o] for o in model.observed_RVs})
    own = {v for name, v in graph.values.items() if name in graph.builder.own_names}
    ends = own | {earlier for earlier in model.free_RVs if earlier in known.values}
    parents = [variable for variable in walk(outputs, ends) if variable in ends]
    numbers = zip(parents, _numbers(known, parents), strict=True)
    outputs = substitute(outputs, {v: pt.constant(n, dtype=v.dtype) for v, n in numbers})
    known.values[rv], free = in_python([], outputs)()
    return np.asarray(free, float)


def unconstrained(
    definition: Definition, graph: Graph, data: Mapping[Tensor, Any], values: Mapping[str, Any]
) -> dict[Tensor, np.ndarray]:
    """For each free variable, from `values` in their own units, or else from its start."""
    known = Tracer(Tape(0), {}, data)
    for rv in (rv for rv in graph.parameter_of if rv in graph.natural):
        name = graph.parameter_of[rv]
        variable = graph.builder.variables[name]
        start = _initval(graph, rv)
        if name in values or start is None:
            shift, scale = (_number(known, each) for each in (variable.shift, variable.scale))
            start = (values[name] if name in values else _usual_start(definition, name)) - shift
            start = start / scale
        shape = definition.parameter_set.shape_of(definition.parameters[name])
        start = _number(known, start)
        known.values[rv] = np.broadcast_to(start, shape).copy()
    own = _numbers(known, list(graph.unconstrained.values()))
    found = dict(zip(graph.unconstrained, own, strict=True))
    for rv, name in graph.parameter_of.items():
        if rv not in found:
            found[rv] = _of_added(graph, rv, values.get(name), known)
        is_users = rv not in graph.natural or _initval(graph, rv) is not None
        if is_users and not np.isfinite(found[rv]).all():
            raise InputError(
                f"'{name}' starts on or outside the edge of its range. Give it an initval inside; "
                "for an ordered variable, one that rises."
            )
    return {rv: found[rv] for rv in graph.parameter_of}
