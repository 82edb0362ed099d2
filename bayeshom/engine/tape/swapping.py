"""A program whose data can be swapped for other numbers of the same shapes."""

from collections.abc import Sequence

import numpy as np

from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.program import Program
from bayeshom.engine.tape.recording import Slots, Tape, Value


class Swappable:
    """The tape's inputs are so many parameters, and then the data.

    What depends on the data alone is worked out once for each swap, and not at every point.
    """

    def __init__(
        self, tape: Tape, parameters: int, outputs: Sequence[Value], gradient: int
    ) -> None:
        self._parameters = parameters
        offsets = [np.asarray(tape.offsets(output), np.int64) for output in outputs]
        moves = np.zeros(tape.used, bool)
        moves[:parameters] = True
        of_data = set()
        settled = [tape.inputs.at[parameters:]]
        for each in tape.needed_for(offsets):
            may_start_loop = each.op == m.COPY
            if may_start_loop or any(moves[read].any() for read in each.reads):
                moves[each.writes] = True
            else:
                of_data.add(each)
                settled.append(each.start + np.arange(each.size))
        self._settled = np.concatenate(settled)
        self._settle = tape.finish([Slots(self._settled)])
        self._program = tape.finish(outputs, gradient, without=of_data)

    def with_data(self, data: np.ndarray) -> Program:
        program = self._program.copy()
        ((settled,),) = self._settle.evaluate(np.r_[np.zeros(self._parameters), data][None])
        program.memory[self._settled] = settled
        return program
