"""Recording array operations as instructions for the machine.

A recorded array is a `Slots`: the offsets of its elements in the machine's memory. Indexing,
reshaping and joining only rearrange offsets, so they cost nothing when the tape runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshom.inference import machine as m


@dataclass(frozen=True, eq=False)
class Slots:
    at: np.ndarray


Value = Slots | np.ndarray  # what varies with the parameters, or a constant


class Program:
    """A finished tape with its own memory. One thread may run it at a time."""

    def __init__(
        self, code: np.ndarray, indices: np.ndarray, memory: np.ndarray, outputs: list[np.ndarray]
    ) -> None:
        self.code, self.indices, self.memory, self.outputs = code, indices, memory, outputs
        self._adjoints = np.zeros_like(memory)
        pointers = [array.ctypes.data for array in (indices, memory, self._adjoints)]
        result = outputs[0].flat[0] if outputs[0].size else 0
        self.header = np.array([code.ctypes.data, len(code), *pointers, result], np.int64)

    def copy(self) -> "Program":
        return Program(self.code, self.indices, self.memory.copy(), self.outputs)

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first output, a scalar, and its gradient for each row."""
        points = np.array(points, float, order="C")
        results, slopes = np.empty(len(points)), np.empty_like(points)
        m.gradients(self.header.ctypes.data, points, results, slopes)
        return results, slopes

    def evaluate(self, points: np.ndarray) -> list[np.ndarray]:
        """Every output, with a first axis for the rows."""
        wanted = np.concatenate([output.ravel() for output in self.outputs])
        results = np.empty((len(points), len(wanted)))
        points = np.array(points, float, order="C")
        m.evaluate(self.header.ctypes.data, points, wanted, results)
        parts = np.split(results, np.cumsum([output.size for output in self.outputs])[:-1], axis=1)
        return [p.reshape(len(points), *o.shape) for p, o in zip(parts, self.outputs, strict=True)]


class Tape:
    def __init__(self, n_inputs: int) -> None:
        self._memory, self._varies, self._used = np.zeros(4096), np.zeros(4096, bool), 0
        self._code: list[tuple[list[int], list[np.ndarray]]] = []  # with the offsets each reads
        self._indices: list[int] = []
        self._known: dict[tuple[Any, ...], int] = {}
        self._exponents: dict[bytes, np.ndarray] = {}
        self.inputs = Slots(self._allocate(n_inputs, True) + np.arange(n_inputs))

    def _allocate(self, size: int, varies: Any, values: Any = 0.0) -> int:
        start, self._used = self._used, self._used + size
        if self._used > len(self._memory):
            self._memory = np.concatenate([self._memory, np.zeros(self._used)])
            self._varies = np.concatenate([self._varies, np.zeros(self._used, bool)])
        self._memory[start : self._used], self._varies[start : self._used] = values, varies
        return start

    def _emit(self, op: int, size: int, fields: Sequence[int], reads: list[np.ndarray]) -> int:
        """Add an instruction, unless the same one is already there."""
        key = (op, size, *fields)
        if key not in self._known:
            self._known[key] = self._allocate(size, True)
            row = [op, size, self._known[key], *fields]
            self._code.append((row + [0] * (m.WIDTH - len(row)), reads))
        return self._known[key]

    def _store(self, integers: Any) -> int:
        self._indices.extend(np.ravel(integers).tolist())
        return len(self._indices) - np.size(integers)

    def offsets(self, value: Value) -> np.ndarray:
        if isinstance(value, Slots):
            return value.at
        constant = np.asarray(value, float)
        key = ("constant", constant.tobytes())
        if key not in self._known:
            self._known[key] = self._allocate(constant.size, False, constant.ravel())
        return np.reshape(self._known[key] + np.arange(constant.size), constant.shape)

    def wrap(self, offsets: np.ndarray) -> Value:
        """The array at those offsets, as a constant if none of it varies."""
        offsets = np.asarray(offsets, np.int64)
        return Slots(offsets) if self._varies[offsets].any() else np.asarray(self._memory[offsets])

    def _contiguous(self, offsets: np.ndarray) -> int:
        """The start of a block that holds those elements in order."""
        flat = offsets.ravel()
        if flat.size == 1 or (np.diff(flat) == 1).all():
            return int(flat[0])
        varies = self._varies[flat]
        if not varies.any():
            return int(self.offsets(self._memory[flat])[0])
        repeats = int(np.argmax(flat != flat[0])) or flat.size
        if repeats > 1 and np.array_equal(np.repeat(flat[::repeats], repeats), flat):
            sources = flat[::repeats]
            start = self._contiguous(sources)
            reads = [start + np.arange(sources.size)]
            return self._emit(m.FILL, flat.size, [start, sources.size, repeats], reads)
        key = ("gather", flat.tobytes())
        if key not in self._known:
            targets, sources = np.flatnonzero(varies), flat[varies]
            starts = np.flatnonzero(np.r_[True, (np.diff(targets) != 1) | (np.diff(sources) != 1)])
            lengths = np.diff(starts, append=len(targets))
            runs = self._store(np.column_stack([sources[starts], targets[starts], lengths]))
            start = self._known[key] = self._emit(
                m.GATHER, flat.size, [runs, len(starts)], [sources]
            )
            self._memory[start : start + flat.size] = self._memory[flat]  # constants, copied once
        return self._known[key]

    def _operands(self, *arrays: np.ndarray) -> tuple[list[int], list[np.ndarray], int]:
        """Their blocks' starts, the offsets in those blocks, and a bit for each that varies."""
        starts = [self._contiguous(array) for array in arrays]
        reads = [start + np.arange(a.size) for start, a in zip(starts, arrays, strict=True)]
        flags = sum(int(self._varies[array].any()) << i for i, array in enumerate(arrays))
        return starts, reads, flags

    def apply(self, op: int, *values: Value) -> Value:
        """An element-by-element operation, with NumPy's broadcasting."""
        arrays = np.broadcast_arrays(*(self.offsets(value) for value in values))
        shape = arrays[0].shape
        if 0 in shape:
            return np.zeros(shape)
        if (same := self._unchanged(op, values, arrays)) is not None:
            return self.wrap(same)
        for axis in range(len(shape)):  # work that repeats along an axis is done once
            if shape[axis] > 1 and all((a == a.take([0], axis)).all() for a in arrays):
                arrays = tuple(a.take([0], axis) for a in arrays)
        starts, reads, flags = self._operands(*arrays)
        fields = [*starts, *starts[:1] * (3 - len(starts)), 0, flags]
        start = self._emit(op, arrays[0].size, fields, reads)
        result = np.broadcast_to(
            (start + np.arange(arrays[0].size)).reshape(arrays[0].shape), shape
        )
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
        if rows.shape[-1] == 1:
            return self.wrap(rows[..., 0])
        starts, reads, _ = self._operands(rows)
        size = rows.size // rows.shape[-1]
        start = self._emit(m.SUM, size, [starts[0], rows.shape[-1]], reads)
        return Slots((start + np.arange(size)).reshape(rows.shape[:-1]))

    def matmul(self, left: Value, right: Value) -> Value:
        a, b = self.offsets(left), self.offsets(right).T
        starts, reads, flags = self._operands(a, b)
        start = self._emit(m.MATMUL, len(a) * len(b), [*starts, a.shape[1], len(b), flags], reads)
        return Slots((start + np.arange(len(a) * len(b))).reshape(len(a), len(b)))

    def recursion(self, x: Slots, size: Any, length: int, forward: int, adjoint: int) -> Value:
        starts, reads, _ = self._operands(x.at)
        if ("sizes", size) not in self._known:
            self._known["sizes", size] = self._store(size)
        fields = [starts[0], self._known["sizes", size], forward, adjoint]
        return Slots(self._emit(m.RECURSION, length, fields, reads) + np.arange(length))

    def finish(self, outputs: Sequence[Value]) -> Program:
        """A program with only the instructions that the outputs need."""
        offsets = [np.asarray(self.offsets(output), np.int64) for output in outputs]
        needed = np.zeros(self._used, bool)
        for output in offsets:
            needed[output] = True
        code = []
        for row, reads in reversed(self._code):
            if needed[row[2] : row[2] + row[1]].any():
                code.append(row)
                for read in reads:
                    needed[read] = True
        return Program(
            np.array(code[::-1], np.int64).reshape(-1, m.WIDTH),
            np.array(self._indices, np.int64),
            self._memory[: self._used].copy(),
            offsets,
        )
