"""Matrix operations, written out a column at a time in the tape's own instructions."""

from typing import Any

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape

_LARGEST = 200  # rows of a matrix to factorise; the tape grows with their cube


class Matrices:
    """Every argument and result is an array of offsets."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def _apply(self, op: int, *arrays: np.ndarray) -> np.ndarray:
        return self._tape.offsets(self._tape.apply(op, *map(self._tape.wrap, arrays)))

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        left = np.atleast_2d(a)
        right = b[:, None] if b.ndim == 1 else b
        product = self._tape.matmul(self._tape.wrap(left), self._tape.wrap(right))
        return self._tape.offsets(product).reshape(a.shape[:-1] + b.shape[1:])

    def cholesky(self, a: np.ndarray) -> np.ndarray:
        """The lower factor, from the lower triangle. It has NaN unless `a` is positive definite."""
        factor = self._tape.offsets(np.zeros(a.shape)).copy()
        for j in range(len(a)):
            column = self._apply(m.SUBTRACT, a[j:, j], self.dot(factor[j:, :j], factor[j, :j]))
            factor[j:, j] = self._apply(m.DIVIDE, column, self._apply(m.SQRT, column[:1]))
        return factor

    def solve_triangular(
        self, a: np.ndarray, b: np.ndarray, lower: bool, unit_diagonal: bool = False
    ) -> np.ndarray:
        if not lower:
            return self.solve_triangular(a[::-1, ::-1], b[::-1], True, unit_diagonal)[::-1]
        x = b.copy()
        for i in range(len(a)):
            left = self._apply(m.SUBTRACT, np.asarray(b[i]), self.dot(a[i, :i], x[:i]))
            x[i] = left if unit_diagonal else self._apply(m.DIVIDE, left, np.asarray(a[i, i]))
        return x

    def solve_factored(self, factor: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.solve_triangular(factor.T, self.solve_triangular(factor, b, True), False)

    def perform(self, op: Any, a: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """PyTensor's operation, on single matrices."""
        name = type(op).__name__
        if name == "Dot":
            return self.dot(a, *others)
        if a.ndim == 2 and len(a) > _LARGEST:
            raise Unsupported(f"{name} of over {_LARGEST} rows")
        if name == "Cholesky":
            return self.cholesky(a) if op.lower else self.cholesky(a.T).T
        if name == "SolveTriangular":
            return self.solve_triangular(a, others[0], op.lower, op.unit_diagonal)
        if name == "CholeskySolve":
            return self.solve_factored(a if op.lower else a.T, *others)
        if (
            name == "Solve"
            and not isinstance(known := self._tape.wrap(a), Slots)
            and op.assume_a == "gen"
        ):
            return self.dot(self._tape.offsets(np.linalg.inv(known)), *others)
        if name == "Solve" and op.assume_a == "pos":
            return self.solve_factored(self.cholesky(a if op.lower else a.T), *others)
        raise Unsupported(name)

    def batched(self, op: Any, arrays: list[np.ndarray], core_dims: list[int]) -> np.ndarray:
        """The same for each matrix of a stack, with NumPy's broadcasting."""
        splits = [array.ndim - core for array, core in zip(arrays, core_dims, strict=True)]
        batch = np.broadcast_shapes(*(a.shape[:n] for a, n in zip(arrays, splits, strict=True)))
        stacks = [
            np.broadcast_to(a, batch + a.shape[n:]) for a, n in zip(arrays, splits, strict=True)
        ]
        if 0 in batch:
            raise Unsupported("an empty stack of matrices")
        results = [self.perform(op, *(np.asarray(s[i]) for s in stacks)) for i in np.ndindex(batch)]
        return np.reshape(results, batch + results[0].shape)
