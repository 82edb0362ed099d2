"""Recording array operations as instructions for the machine.

A recorded array is a `Slots`: the offsets of its elements in the machine's memory. Indexing,
reshaping and joining only rearrange offsets, so they cost nothing when the tape runs.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.step import Step, function_step
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape import schedule
from bayeshom.engine.tape.program import Program
from bayeshom.engine.tape.routine import Routine
from bayeshom.engine.tape.schedule import Instruction
from bayeshom.engine.trace.kernel import Kernel

# What a slot holds: a constant, a value that varies without a gradient, or one with a gradient.
_CONSTANT, _FLAT, _SLOPED = range(3)
_MOST_SLOTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Slots:
    at: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape

    def __getitem__(self, index: Any) -> "Slots":
        return Slots(np.asarray(self.at[index]))


Value = Slots | np.ndarray  # what varies with the parameters, or a constant


class Tape:
    """Its inputs come first in memory. `sloped` says which of them take a gradient."""

    def __init__(self, n_inputs: int, sloped: Any = True) -> None:
        self.memory = np.zeros(4096)
        self._holds = np.zeros(4096, np.int8)
        self.used = 0
        self._code: list[Instruction] = []
        self._indices = [np.zeros(0, np.int64)]
        self._n_indices = 0
        self._known: dict[tuple[Any, ...], int] = {}
        self._exponents: dict[bytes, np.ndarray] = {}
        holds = np.where(sloped, _SLOPED, _FLAT)
        self.inputs = Slots(self._allocate(n_inputs, holds) + np.arange(n_inputs))

    def _allocate(self, size: int, holds: Any, values: Any = 0.0) -> int:
        start = self.used
        self.used = self.used + size
        if self.used > _MOST_SLOTS:
            raise Unsupported(f"a graph of over {_MOST_SLOTS:,} numbers")
        if self.used > len(self.memory):
            self.memory = np.concatenate([self.memory, np.zeros(self.used)])
            self._holds = np.concatenate([self._holds, np.zeros(self.used, np.int8)])
        self.memory[start : self.used] = values
        self._holds[start : self.used] = holds
        return start

    def varies(self, offsets: np.ndarray) -> np.ndarray:
        return np.asarray(self._holds[offsets] != _CONSTANT)

    def sloped(self, offsets: np.ndarray) -> np.ndarray:
        return np.asarray(self._holds[offsets] == _SLOPED)

    def is_sloped(self, offsets: np.ndarray) -> bool:
        # Offsets beyond the memory are the results of steps that are about to be recorded.
        return bool(self.sloped(offsets[offsets < self.used]).any())

    def _emit(
        self,
        op: int,
        size: int,
        fields: Sequence[int],
        reads: list[np.ndarray],
        code: Step | Kernel | Routine | None = None,
        row: int = 1,
    ) -> int:
        """Add an instruction, unless the same one is already there."""
        key = (op, size, code, *fields)
        if key not in self._known:
            passing = reads[:2] if op == m.SELECT else () if m.LESS <= op <= m.COPY else reads
            if isinstance(code, Step) and not any(node.sloped for node in code.outputs):
                passing = ()
            holds = _SLOPED if any(map(self.is_sloped, passing)) else _FLAT
            self._known[key] = start = self._allocate(size, holds)
            self._code.append(Instruction(op, size, start, fields, reads, code, row))
        return self._known[key]

    def _store(self, integers: Any) -> int:
        self._indices.append(np.ravel(integers))
        self._n_indices += np.size(integers)
        return self._n_indices - np.size(integers)

    def offsets(self, value: Value) -> np.ndarray:
        if isinstance(value, Slots):
            return value.at
        constant = np.asarray(value, float)
        key = ("constant", constant.tobytes())
        if key not in self._known:
            self._known[key] = self._allocate(constant.size, _CONSTANT, constant.ravel())
        return np.reshape(self._known[key] + np.arange(constant.size), constant.shape)

    def wrap(self, offsets: np.ndarray) -> Value:
        """The array at those offsets, as a constant if none of it varies."""
        offsets = np.asarray(offsets, np.int64)
        return Slots(offsets) if self._holds[offsets].any() else np.asarray(self.memory[offsets])

    def _contiguous(self, offsets: np.ndarray) -> int:
        """The start of a block that holds those elements in order."""
        flat = offsets.ravel()
        if flat.size == 1 or (np.diff(flat) == 1).all():
            return int(flat[0])
        varies = self.varies(flat)
        if not varies.any():
            return int(self.offsets(self.memory[flat])[0])
        repeats = int(np.argmax(flat != flat[0])) or flat.size
        if repeats > 1 and np.array_equal(np.repeat(flat[::repeats], repeats), flat):
            sources = flat[::repeats]
            start = self._contiguous(sources)
            reads = [start + np.arange(sources.size)]
            return self._emit(m.FILL, flat.size, [start, sources.size, repeats], reads)
        key = ("gather", flat.tobytes())
        if key not in self._known:
            targets = np.flatnonzero(varies)
            sources = flat[varies]
            starts = np.flatnonzero(np.r_[True, (np.diff(targets) != 1) | (np.diff(sources) != 1)])
            lengths = np.diff(starts, append=len(targets))
            runs = self._store(np.column_stack([sources[starts], targets[starts], lengths]))
            start = self._known[key] = self._emit(m.GATHER, flat.size, [runs, len(starts)], [flat])
            self._holds[start : start + flat.size] = self._holds[flat]
            self.memory[start : start + flat.size] = self.memory[flat]  # constants, copied once
        return self._known[key]

    def in_one_block(self, offsets: np.ndarray) -> np.ndarray:
        """The offsets of the same elements, copied side by side if need be."""
        first = self._contiguous(offsets) if offsets.size else 0
        return np.reshape(first + np.arange(offsets.size), offsets.shape)

    def _operands(self, *arrays: np.ndarray) -> tuple[list[int], list[np.ndarray], int]:
        """Their blocks' starts, the offsets in those blocks, and a bit for each with a slope."""
        starts = [self._contiguous(array) for array in arrays]
        reads = [start + np.arange(a.size) for start, a in zip(starts, arrays, strict=True)]
        flags = sum(self.is_sloped(array) << i for i, array in enumerate(arrays))
        return starts, reads, flags

    def apply(self, op: int | str, *values: Value) -> Value:
        """An instruction, or a function by name, element by element with NumPy's broadcasting."""
        arrays = np.broadcast_arrays(*(self.offsets(value) for value in values))
        shape = arrays[0].shape
        if 0 in shape:
            return np.zeros(shape)
        if isinstance(op, int) and (same := self._unchanged(op, values, arrays)) is not None:
            return self.wrap(same)
        for axis in range(len(shape)):  # work that repeats along an axis is done once
            if shape[axis] > 1 and all((a == a.take([0], axis)).all() for a in arrays):
                arrays = tuple(a.take([0], axis) for a in arrays)
        if isinstance(op, str):
            step = function_step(op, tuple(map(self.is_sloped, arrays)))
            flat = self.steps(step, np.column_stack([array.ravel() for array in arrays]))
        else:
            starts, reads, flags = self._operands(*arrays)
            fields = [*starts, *starts[:1] * (3 - len(starts)), 0, flags]
            size = arrays[0].size
            row = np.atleast_1d(arrays[0].squeeze()).shape[-1]
            flat = self._emit(op, size, fields, reads, row=row) + np.arange(size)
        result = np.broadcast_to(flat.reshape(arrays[0].shape), shape)
        if op == m.EXP:
            self._exponents[result.tobytes()] = np.broadcast_to(arrays[0], shape)
        return Slots(result)

    def _unchanged(self, op: int, values: Any, arrays: Any) -> np.ndarray | None:
        """The operand, if the operation only gives it back: x + 0, x × 1, log(exp(x))."""
        if op == m.LOG and (key := arrays[0].tobytes()) in self._exponents:
            return self._exponents[key].reshape(arrays[0].shape)
        if op <= m.DIVIDE:
            neutral = 0 if op <= m.SUBTRACT else 1
            for constant in (1, 0) if op in (m.ADD, m.MULTIPLY) else (1,):
                if not isinstance(values[constant], Slots) and np.all(values[constant] == neutral):
                    return np.asarray(arrays[1 - constant])
        return None

    def sum(self, rows: np.ndarray) -> Value:
        """The sum over the last axis of an array of offsets."""
        if not rows.size:
            return np.zeros(rows.shape[:-1])
        if rows.shape[-1] == 1:
            return self.wrap(rows[..., 0])
        starts, reads, _ = self._operands(rows)
        size = rows.size // rows.shape[-1]
        start = self._emit(m.SUM, size, [starts[0], rows.shape[-1]], reads)
        return Slots((start + np.arange(size)).reshape(rows.shape[:-1]))

    def matmul(self, left: Value, right: Value) -> Value:
        a = self.offsets(left)
        b = self.offsets(right).T
        if not (a.size and b.size):
            return np.zeros((len(a), len(b)))
        starts, reads, flags = self._operands(a, b)
        start = self._emit(m.MATMUL, len(a) * len(b), [*starts, a.shape[1], len(b), flags], reads)
        return Slots((start + np.arange(len(a) * len(b))).reshape(len(a), len(b)))

    def steps(self, step: Step, inputs: np.ndarray, fed_back: Any = False) -> np.ndarray:
        """Repeat a step for each row of `inputs`, and give the offsets of each row's outputs.

        An input is an offset, or where `fed_back` is true, a place among the steps' own results.
        """
        key = ("steps", step, inputs.tobytes(), np.asarray(fed_back).tobytes())
        rows = step.width * np.arange(len(inputs))[:, None]
        if key not in self._known:
            reads = np.where(fed_back, self.used + inputs, inputs)
            firsts = np.cumsum([0, *step.runs[:-1]])
            table = self._store(np.hstack([self.used + rows, reads[:, firsts]]))
            fields = [table, len(inputs), 1 + len(firsts)]
            size = step.width * len(inputs)
            self._known[key] = self._emit(m.STEPS, size, fields, [reads], step)
        return np.asarray(self._known[key] + rows + np.arange(len(step.outputs)))

    def until(self, first: np.ndarray, body: Callable[[Slots], tuple[np.ndarray, Value]]) -> Slots:
        """The last state of a loop. From a state, `body` gives the next and whether that is all."""
        (source,), reads, _ = self._operands(first)
        start = self._allocate(first.size, _FLAT)
        state = start + np.arange(first.size)
        self._code.append(
            Instruction(op=m.COPY, size=first.size, start=start, fields=[source], reads=reads)
        )
        following, done = body(Slots(state))
        starts, reads, _ = self._operands(following, state, self.offsets(done))
        end = self._emit(m.REPEAT, first.size, starts, [*reads, first])
        return Slots(end + np.arange(first.size))

    def kernel(self, kernel: Kernel, x: np.ndarray) -> Slots:
        starts, reads, _ = self._operands(x)
        start = self._emit(m.KERNEL, kernel.length, [starts[0], x.size], reads, kernel)
        return Slots(start + np.arange(kernel.length))

    def routine(self, routine: Routine, size: int, integers: Any, reads: np.ndarray) -> Slots:
        """Its results start at `used`, and it is given that offset and then the integers."""
        row = self._store(np.concatenate([[self.used], integers]))
        return Slots(self._emit(m.STEPS, size, [row, 1, 0], [reads], routine) + np.arange(size))

    def scratch(self, size: int) -> int:
        """The start of a routine's working space, which is zero at first."""
        return self._allocate(size, _FLAT)

    def needed_for(self, outputs: Sequence[np.ndarray], sloped: bool = False) -> list[Instruction]:
        """The instructions behind the outputs; or those that their gradient passes through."""
        needed = np.zeros(self.used, bool)
        code = []
        for output in outputs:
            needed[output] = True
        for instruction in reversed(self._code):
            wanted = needed[instruction.writes]
            if (wanted & (self._holds[instruction.writes] == _SLOPED) if sloped else wanted).any():
                code.append(instruction)
                passing = 2 if sloped and instruction.op == m.SELECT else None
                for read in instruction.reads[:passing]:
                    needed[read] = True
        return code[::-1]

    def finish(
        self, outputs: Sequence[Value], gradient: int = 0, without: Container[Instruction] = ()
    ) -> Program:
        """A program for the outputs, and for the gradient of so many of the first.

        The results of the instructions that it is `without` must be put into its memory.
        """
        offsets = [np.asarray(self.offsets(output), np.int64) for output in outputs]
        needed = [each for each in self.needed_for(offsets) if each not in without]
        code = schedule.in_stages(needed, self.used)
        passing = set(self.needed_for(offsets[:gradient], True) if gradient else ())
        return Program(
            forward=schedule.forward_rows(code),
            backward=schedule.backward_rows([each for each in code if each[1] in passing]),
            indices=np.concatenate(self._indices, dtype=np.int64),
            memory=self.memory[: self.used].copy(),
            outputs=offsets,
        )
