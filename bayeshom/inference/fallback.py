"""PyTensor's own compiler, for a user's model with an operation that the tape does not have."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.graph import graph_replace

from bayeshom.inference.graph import Graph
from bayeshom.priors.variables import Tensor


class CompiledByPyTensor:
    def __init__(
        self,
        graph: Graph,
        outputs: Sequence[Tensor],
        shapes: Mapping[Tensor, tuple[int, ...]],
        data: Mapping[str, np.ndarray],
    ) -> None:
        self._point, start, model = pt.dvector("point"), 0, graph.model
        for rv, natural in reversed(graph.natural.items()):
            outputs = graph_replace(list(outputs), {rv: natural}, strict=False)
        given = {model[name]: pt.as_tensor(values) for name, values in data.items()}
        for rv, shape in shapes.items():
            end = start + int(np.prod(shape))
            given[model.rvs_to_values[rv]] = self._point[start:end].reshape(shape)
            start = end
        self._outputs = graph_replace(outputs, given, strict=False)

    @cached_property
    def _with_gradient(self) -> Any:
        result = self._outputs[0]
        return compile_function([self._point], [result, pt.grad(result, self._point)])

    @cached_property
    def _plain(self) -> Any:
        return compile_function([self._point], self._outputs, on_unused_input="ignore")

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results, slopes = zip(*map(self._with_gradient, points), strict=True)
        return np.array(results), np.array(slopes)

    def evaluate(self, points: np.ndarray) -> list[np.ndarray]:
        return [np.array(values) for values in zip(*map(self._plain, points), strict=True)]
