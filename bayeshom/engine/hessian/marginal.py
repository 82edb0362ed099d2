"""The Laplace approximation of an integral over some of a tape's inputs, with its gradient.

The Hessian is held as a band, so the cost grows with the number of those inputs, not its cube.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayeshom.engine import Unsupported
from bayeshom.engine.hessian.sparse import derivatives
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.banded import inverse_in_band
from bayeshom.engine.tape.recording import Slots, Tape, Value

_MOST_STEPS, _LONGEST_STEP = 200, 3.0
_NEARLY_THERE = 1e-4  # from a step this short, only rounding can keep the next from being shorter
_MOST_WORK = 2e10  # the size times the square of the band's width


@dataclass(frozen=True)
class Mode:
    point: np.ndarray
    joint: float
    factor: np.ndarray  # of the Hessian, with a row for each column

    @property
    def correction(self) -> float:
        return float(np.log(self.factor[:, 0]).sum() - len(self.factor) * np.log(2 * np.pi) / 2)

    @property
    def value(self) -> float:
        return self.joint + self.correction


def _narrowest(rows: np.ndarray, columns: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The order, by time or by Cuthill and McKee's rule, that gives the narrower band."""
    pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(times),) * 2)
    orders = np.argsort(times, kind="stable"), reverse_cuthill_mckee(pattern + pattern.T, True)
    places = [np.argsort(order) for order in orders]
    return orders[np.argmin([np.abs(at[rows] - at[columns]).max(initial=0) for at in places])]


def _solve(factor: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(dpbtrs(factor.T, vectors, lower=1)[0])


class Marginal:
    """`joint` is minus a log-density, and `times` gives each of the `random` inputs its year.

    `uncounted` is a part of `joint` that shapes the mode and the Hessian, but is left out of the
    mode's value.
    """

    def __init__(
        self,
        tape: Tape,
        joint: Value,
        random: np.ndarray,
        times: np.ndarray,
        uncounted: Value | None = None,
    ) -> None:
        self.plain = tape.finish([joint], gradient=True)
        found = derivatives(tape, joint, random)
        order = _narrowest(found.rows, found.columns, times)
        rows, columns = (np.argsort(order)[at] for at in (found.rows, found.columns))
        self.random = random[order]
        self._cells = (np.minimum(rows, columns), abs(rows - columns))
        self._shape = len(random), int(self._cells[1].max(initial=0)) + 1
        if self._shape[0] * self._shape[1] ** 2 > _MOST_WORK:
            raise Unsupported(f"a Hessian whose band is {self._shape[1]:,} wide")
        counted = joint if uncounted is None else tape.apply(m.SUBTRACT, joint, uncounted)
        outputs = [counted, Slots(found.gradient[order]), Slots(found.entries), joint]
        self._program = tape.finish(outputs, 3)
        self._last = np.zeros(0)  # the point last evaluated
        self._counted = 0.0  # the joint there, without what is uncounted

    def farthest_from(self, point: np.ndarray) -> int:
        """The input that the last search has moved most. If it failed, that one ran away."""
        return int(self.random[np.abs(self._last - point)[self.random].argmax()])

    def _at(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        (counted,), (gradient,), (entries,), (joint,) = self._program.evaluate(point[None])
        self._last, self._counted = point, float(counted)
        is_finite = all(np.isfinite(part).all() for part in (joint, gradient, entries))
        return joint if is_finite else np.inf, gradient, entries

    def _factor(self, entries: np.ndarray, damping: float = 0.0) -> np.ndarray | None:
        band = np.zeros(self._shape)
        band[self._cells] = entries
        band[:, 0] += damping
        factor, failed = dpbtrf(band.T, lower=1, overwrite_ab=1)
        return None if failed else factor.T

    def times_hessian(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        columns, below = self._cells
        entries = self._at(point)[2] * np.where(below, 1, 0.5)
        half = sparse.csr_array((entries, (columns + below, columns)), (len(vector),) * 2)
        return np.asarray((half + half.T) @ vector)

    def mode(self, point: np.ndarray, tolerance: float = 1e-8) -> Mode | None:
        """By damped Newton steps from the point. None if they find no minimum."""
        joint, gradient, entries = self._at(point)
        damping = 0.0
        before = np.inf
        for _ in range(_MOST_STEPS if np.isfinite(joint) else 0):
            if is_damped := (factor := self._factor(entries)) is None:
                damping = max(damping / 16, 1e-3)
            while factor is None:
                factor = self._factor(entries, damping := 4 * damping)
            length = np.abs(step := _solve(factor, -gradient)).max()
            if length < tolerance or before / 2 < length < _NEARLY_THERE:
                return None if is_damped else Mode(point, self._counted, factor)
            before = length
            share = min(1.0, _LONGEST_STEP / length)
            for _ in range(30):
                trial = point.copy()
                trial[self.random] += share * step
                found = self._at(trial)
                if found[0] < joint or (length < _NEARLY_THERE and np.isfinite(found[0])):
                    break
                share /= 2
            else:
                return None
            point = trial
            joint, gradient, entries = found
        return None

    def slope(self, mode: Mode) -> np.ndarray:
        """Of the mode's value in every other input, as the mode follows them."""
        if mode.point is not self._last:
            self._at(mode.point)
        inverse = inverse_in_band(mode.factor)
        size = len(mode.point)
        inverse[:, 0] /= 2
        weights = np.concatenate([[1.0], np.zeros(len(self.random)), inverse[self._cells], [0.0]])
        slope = self._program.pull_back(weights, size)
        weights[:] = 0
        weights[1 : 1 + len(self.random)] = _solve(mode.factor, slope[self.random])
        return slope - self._program.pull_back(weights, size)

    def shifts(self, mode: Mode, directions: np.ndarray, step: float = 1e-5) -> np.ndarray:
        """Each row, a change of the other inputs, with the change of the mode that it brings."""
        lengths = np.linalg.norm(directions, axis=1, keepdims=True) / step
        above, below = (
            self.plain.gradients(mode.point + sign * directions / lengths)[1] for sign in (1, -1)
        )
        moved = directions.copy()
        moved[:, self.random] = _solve(
            mode.factor, ((below - above) * lengths / 2).T[self.random]
        ).T
        return moved

    def spread(self, mode: Mode, first: int, count: int) -> np.ndarray:
        """So many rows of R, for which R'R is the covariance with the other inputs held."""
        units = np.eye(len(self.random), min(count, len(self.random) - first), -first)
        rows = np.zeros((units.shape[1], len(mode.point)))
        rows[:, self.random] = dtbtrs(mode.factor.T, units, uplo="L", trans="T")[0].T
        return rows
