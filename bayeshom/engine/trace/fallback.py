"""For an operation that the tape lacks: PyTensor compiles that part, and the tape runs the rest."""

import threading
from collections.abc import Callable, Container, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant

from bayeshom.engine import Tensor
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots
from bayeshom.engine.trace.graphs import stabilised, stand_ins, substitute, walk
from bayeshom.engine.trace.tracer import Tracer


def _before(outputs: Sequence[Tensor], slow: Container[Tensor]) -> set[Tensor]:
    """The computed variables that do not depend on any slow one."""
    before = set[Tensor]()
    after = set[Tensor]()
    for variable in walk(outputs):
        if variable in slow or (variable.owner and after.intersection(variable.owner.inputs)):
            after.add(variable)
        elif not isinstance(variable, Constant | SharedVariable):
            before.add(variable)
    return before


class Fallback:
    """PyTensor computes the variables in `slow` and what follows from them.

    `make_tracer(n)` gives a tracer whose tape has n more inputs, after the point's own.
    """

    def __init__(
        self,
        outputs: Sequence[Tensor],
        slow: Container[Tensor],
        make_tracer: Callable[[int], Tracer],
        gradient: bool,
    ) -> None:
        handed_over = stand_ins(outputs, _before(outputs, slow))
        tracer = make_tracer(0)
        inputs = list(handed_over.values())
        results = substitute(outputs, handed_over)
        self._lock = threading.Lock()
        self._values = tracer.tape.finish([tracer(variable) for variable in handed_over])
        if gradient:
            results = stabilised(results)
            results += pt.grad(results[0], inputs, disconnected_inputs="ignore")
            # The gradient of the sum of value × slope, with the slopes held, is the chain rule.
            size = sum(offsets.size for offsets in self._values.outputs)
            tracer = make_tracer(size)
            tape = tracer.tape
            values = np.concatenate([tape.offsets(tracer(v)).ravel() for v in handed_over])
            products = tape.apply(m.MULTIPLY, Slots(values), tape.inputs[-size:])
            self._chain = tape.finish([tape.sum(tape.offsets(products))], gradient=True)
        self._compiled = compile_function(inputs, results, on_unused_input="ignore")

    def evaluate(self, points: np.ndarray) -> list[np.ndarray]:
        rows = map(self._compiled, *self._values.evaluate(points))
        return [np.array(values) for values in zip(*rows, strict=True)]

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with self._lock:  # the chains share it
            results, *slopes = self.evaluate(points)
            given = np.hstack([points, *(slope.reshape(len(points), -1) for slope in slopes)])
            return results, self._chain.gradients(given)[1][:, : points.shape[1]]
