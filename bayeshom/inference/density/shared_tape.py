"""One tape for all the refits of a graph. Its data and the priors' numbers are inputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayeshom.engine import Tensor, Undefined, Unsupported
from bayeshom.engine.tape.program import Program
from bayeshom.engine.tape.recording import Tape
from bayeshom.engine.tape.swapping import Swappable
from bayeshom.engine.trace.tracer import Tracer


class SharedTape:
    """Its first inputs are so many parameters. `begin` tells a tracer what they stand for."""

    def __init__(
        self,
        size: int,
        data: Mapping[Tensor, Any],
        begin: Callable[[Tracer], Tracer],
    ) -> None:
        self._size = size
        self._order = list(data)
        ends = np.cumsum([size, *(np.size(values) for values in data.values())])
        self._tape = tape = Tape(ends[-1], sloped=np.arange(ends[-1]) < size)
        on_tape = {
            variable: tape.wrap(np.arange(start, end).reshape(np.shape(data[variable])))
            for variable, start, end in zip(data, ends, ends[1:], strict=False)
        }
        self._programs: dict[tuple[Any, ...], Swappable | None] = {}
        try:
            self._tracer: Tracer | None = begin(Tracer(tape, on_tape, {}))
        except (Undefined, Unsupported):
            self._tracer = None

    def _recorded(self, outputs: Sequence[Tensor], gradient: bool) -> Swappable | None:
        if self._tracer is None:
            return None
        try:
            return Swappable(self._tape, self._size, list(map(self._tracer, outputs)), gradient)
        except (Undefined, Unsupported):
            return None

    def program(
        self, outputs: Sequence[Tensor], gradient: bool, data: Mapping[Tensor, Any]
    ) -> Program | None:
        """None if the outputs need the data's own numbers, as for an index or a shape."""
        key = (*outputs, gradient)
        if key not in self._programs:
            self._programs[key] = self._recorded(outputs, gradient)
        if (swappable := self._programs[key]) is None:
            return None
        numbers = [np.ravel(data[variable]) for variable in self._order]
        return swappable.with_data(np.concatenate([np.zeros(0), *numbers]))
