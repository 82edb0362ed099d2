"""A model's normal errors as linear in its states, about the Laplace fit.

With x the states' departure from that fit, θ the other parameters' and W the precision of the
errors, which depends on θ:

    errors = e + J x + K θ
    precision of x:  Q = J' W J + the curvature of the terms that are not normal
    slope at x = 0:  g = J' W (e + K θ), with those terms' pull, and zero where θ is zero
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import sparse
from scipy.linalg.lapack import dpbtrf

from bayeshom.engine import Tensor
from bayeshom.engine.hessian.sparse import derivatives
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value
from bayeshom.engine.tape.whitening import Terms
from bayeshom.engine.trace.tracer import Tracer
from bayeshom.inference.density.density import Density
from bayeshom.modelling.normal_terms import NormalTerm

_RIDGE = 1e-6  # keeps the precision positive definite where nothing informs a state
_ROUNDING = 1e-10


class Precision(NamedTuple):
    """W, as the rows and columns of its entries, and their offsets on a tape."""

    rows: np.ndarray
    columns: np.ndarray
    offsets: np.ndarray


def each_once(tape: Tape, op: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """An operation on offsets, of which most pairs repeat."""
    if not first.size:
        return first
    pairs, which = np.unique(first * tape.used + second, return_inverse=True)
    return tape.offsets(tape.apply(op, *map(tape.wrap, np.divmod(pairs, tape.used))))[which]


def spread_out(matrix: Any, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of those rows: for each, its place among them, its column and its value."""
    chosen = matrix[rows]
    return np.repeat(np.arange(len(rows)), np.diff(chosen.indptr)), chosen.indices, chosen.data


def joined(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


class Linearised:
    """`anchor` is the Laplace fit, and `others` the sum of the terms that are not normal.

    Those count as they curve at the anchor. States are taken in the order of their years.
    """

    def __init__(self, density: Density, anchor: np.ndarray, others: Tensor) -> None:
        self.density = density
        self.anchor = anchor
        self._others = others
        is_state = density.is_among(density.definition.parameter_set.declared_random)
        states = np.flatnonzero(is_state)
        self.parameters = np.flatnonzero(~is_state)
        self.states = states[np.argsort(density.years[states], kind="stable")]
        self._place = np.argsort(np.r_[self.states, self.parameters])
        self._normal = density.graph.builder.normal_terms
        self.errors = pt.concatenate([term.errors for term in self._normal.values()])
        self.sds = pt.concatenate([term.sd for term in self._normal.values()])

    def _hessian(self, output: Callable[[Tracer], Value], extra: int = 0) -> list[np.ndarray]:
        """Rows, columns and entries at the anchor. States come first, and extra inputs last."""
        tracer = self.density.tracer(extra=extra)
        place = self._place
        found = derivatives(tracer.tape, output(tracer), tracer.tape.inputs.at)
        point = np.r_[self.anchor, np.zeros(extra)]
        ((entries,),) = tracer.tape.finish([Slots(found.entries)]).evaluate(point[None])
        pairs = np.r_[place, len(place) + np.arange(extra)][[found.rows, found.columns],]
        return [pairs.max(axis=0), pairs.min(axis=0), entries]

    @cached_property
    def matrix(self) -> Any:
        """[J K e]: for each error, its slopes in the states and the parameters, then its value."""
        errors = self.errors
        ((values,),) = self.density.function([errors]).evaluate(self.anchor[None])
        size = len(self.anchor)

        def weighted(tracer: Tracer) -> Value:
            tape = tracer.tape
            return tape.sum(
                tape.offsets(tape.apply(m.MULTIPLY, tracer(errors), tape.inputs[size:]))
            )

        rows, columns, slopes = self._hessian(weighted, len(values))
        kept = (rows >= size) & (slopes != 0)
        cells = rows[kept] - size, columns[kept]
        slopes = sparse.csr_array((slopes[kept], cells), (len(values), size))
        return sparse.hstack([slopes, sparse.csr_array(values[:, None])], format="csr")

    @cached_property
    def _curvature(self) -> list[np.ndarray]:
        return self._hessian(lambda tracer: tracer(-self._others))

    def _at_anchor(self, tape: Tape, offsets: np.ndarray) -> np.ndarray:
        return tape.finish([Slots(offsets)]).evaluate(np.zeros((1, tape.inputs.at.size)))[0][0]

    def _precision(self, tracer: Tracer, name: str, term: NormalTerm) -> list[np.ndarray]:
        """W for one term's errors, as rows, columns and the tape's offsets of its entries."""
        tape = tracer.tape
        sd = tracer.tape.offsets(tracer(term.sd))
        cells = np.arange(len(sd))
        one = tape.offsets(np.array(1.0))
        parts = [] if term.blocks else [(cells, cells, np.full(len(sd), one))]
        for block in term.blocks:
            inverse = tape.offsets(tracer(block.decorrelator.T @ block.decorrelator))
            a, b = np.nonzero(np.abs(self._at_anchor(tape, inverse)) > _ROUNDING)
            lower = np.tile(inverse[np.maximum(a, b), np.minimum(a, b)], len(block.cells))
            parts.append((block.cells[:, a].ravel(), block.cells[:, b].ravel(), lower))
        rows, columns, scaled = joined(parts)
        kept = np.isin(rows, self.density.fitted(name, cells))
        rows = rows[kept]
        columns = columns[kept]
        scaled = scaled[kept]
        variance = each_once(tape, m.MULTIPLY, *np.sort([sd[rows], sd[columns]], axis=0))
        return [rows, columns, each_once(tape, m.DIVIDE, scaled, variance)]

    def precision(self, tracer: Tracer) -> Precision:
        parts = []
        first = 0
        for name, term in self._normal.items():
            rows, columns, offsets = self._precision(tracer, name, term)
            parts.append((rows + first, columns + first, offsets))
            first += tracer.tape.offsets(tracer(term.sd)).size
        return Precision(*joined(parts))

    def _normal_terms(self, precision: Precision) -> list[np.ndarray]:
        """J' W [J K e], as products to add up. Each has a state's row, the column of a state, a
        parameter or the constant, the offset of an entry of W, and the factor on that entry."""
        left, right, offsets = precision
        pair, rows, slopes = spread_out(self.matrix[:, : len(self.states)], left)
        which, columns, factors = spread_out(self.matrix, right[pair])
        terms = rows[which], columns, offsets[pair][which], slopes[which] * factors
        return [part[(columns <= terms[0]) | (columns >= len(self.states))] for part in terms]

    def _other_terms(self, width: int, one: int) -> list[np.ndarray]:
        """Only the diagonal, if the whole would widen the band or is not positive definite."""
        rows, columns, entries = self._curvature
        size = len(self.states)
        inside = rows < size
        diagonal = np.arange(size)
        band = np.zeros((width + 1, size))
        if is_whole := (rows - columns)[inside].max(initial=0) <= width:
            band[0] += _RIDGE
            band[(rows - columns)[inside], columns[inside]] += entries[inside]
            is_whole = not dpbtrf(band, lower=1)[1]
        kept = inside & (is_whole | (rows == columns) & (entries > 0))
        mixed = ~inside & (columns < size)
        parts = [
            (rows[kept], columns[kept], entries[kept]),
            (columns[mixed], rows[mixed], entries[mixed]),
            (diagonal, diagonal, np.full(size, 2 * _RIDGE)),
        ]
        rows, columns, entries = joined(parts)
        return [rows, columns, np.full(len(rows), one), entries]

    def terms(self, tape: Tape, precision: Precision, change: np.ndarray) -> Terms:
        """Q and g, given the offsets of θ."""
        size = len(self.states)
        one = int(tape.offsets(np.array(1.0)))
        normal = self._normal_terms(precision)
        width = int((normal[0] - normal[1]).max())
        rows, columns, sources, factors = joined([normal, self._other_terms(width, one)])
        pulls = columns >= size
        times = np.r_[change, one][columns[pulls] - size]
        sources[pulls] = each_once(tape, m.MULTIPLY, sources[pulls], times)
        columns[pulls] = -1
        # The anchor is a mode, so the gradient there is zero.
        pull = np.bincount(
            rows[pulls], self._at_anchor(tape, sources[pulls]) * factors[pulls], size
        )
        balance = np.arange(size), np.full(size, -1), np.full(size, one), -pull
        return Terms(*joined([(rows, columns, sources, factors), balance]))
