"""PyMC's own log-density of an extended model, which ours has to equal."""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError

from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import in_python, stabilised, without_compiler
from bayeshom.errors import InputError
from bayeshom.inference.density.graph import Graph

# Far below what a posterior could show, and above the rounding of PyTensor's float32 constants.
_ABSOLUTE, _RELATIVE = 1e-5, 1e-6


def _agree(ours: np.ndarray, theirs: np.ndarray, absolute: float) -> bool:
    if np.shape(ours) != np.shape(theirs):
        return False
    neither = ~np.isfinite(ours) & ~np.isfinite(theirs)
    return bool((neither | np.isclose(ours, theirs, _RELATIVE, absolute)).all())


class Reference:
    """It runs in Python, without a compiler, and shares nothing with the tape but the model.

    `ours` are what to evaluate on our side: the log-density in PyMC's coordinates, the added
    variables, and then the point as PyMC takes it.
    """

    def __init__(self, graph: Graph) -> None:
        self._model = model = graph.model
        self._names = ["the log-density", *(f"'{name}'" for name in graph.added.values)]
        values = dict(model.rvs_to_values)
        jacobians = dict(graph.jacobians)
        for rv in (rv for rv, name in graph.parameter_of.items() if name in graph.coordinates):
            values[rv], transform = graph.as_pymc_takes(rv), model.rvs_to_transforms[rv]
            jacobian = transform.log_jac_det(values[rv], *rv.owner.inputs) if transform else 0.0
            jacobians[rv.name] = pt.sum(jacobian)
        terms = [graph.total(name, "log_density") for name in graph.terms]
        total = pt.stack([*terms, *jacobians.values()]).sum()
        self.ours = [total, *graph.added.values.values(), *(values[rv] for rv in model.free_RVs)]
        try:
            with without_compiler():
                added = model.replace_rvs_by_values([model[name] for name in graph.added.values])
                self._theirs: list[Tensor] = [model.logp(), *added]
        except (NotImplementedError, RuntimeError, ValueError) as error:
            raise InputError(f"PyMC has no log-density for the model: {error}") from error

    @cached_property
    def _as_written(self) -> Any:
        return in_python(self._model.value_vars, self._theirs)

    @cached_property
    def _stabilised(self) -> Any:
        return in_python(self._model.value_vars, stabilised(self._theirs))

    def _compare(self, function: Any, ours: list[np.ndarray]) -> str | None:
        try:
            theirs = function(*ours[len(self._names) :])
        except ParameterValueError:  # which PyMC's samplers take as a density of zero
            theirs = [np.array(-np.inf)]
        for name, own, other in zip(self._names, ours, theirs, strict=False):
            size = np.abs(other[np.isfinite(other)]).max(initial=0)
            if not _agree(own, other, _ABSOLUTE if own is ours[0] else 1e-9 * size + 1e-12):
                numbers = f" ({own:.8g} against {other:.8g})" if not own.ndim else ""
                return f"{name} differs from PyMC's own{numbers}"
        return None

    def difference(self, ours: list[np.ndarray]) -> str | None:
        """What differs at any of the points, if anything. PyMC's rewrites take seconds, so last."""
        for at_point in ([np.asarray(values) for values in row] for row in zip(*ours, strict=True)):
            in_doubt = not np.isfinite(at_point[0]) or self._compare(self._as_written, at_point)
            if in_doubt and (found := self._compare(self._stabilised, at_point)):
                return found
        return None
