"""A shear that keeps the numbers at age on their cohorts as the SD of survival nears zero.

Survival depends on F, which is curved in the log F that is a state. What a linear form misses is
small, but a survival SD can be smaller still, and the posterior is then a thin, curved sheet. Given
F, though, the errors are linear in the log numbers. So these followers move to take up the misses
r as best they can:

    change in the followers = -Q⁻¹ J' W r,  with the followers' own rows and columns of Q and J

r is worked out with the followers at the anchor, so the change does not depend on them, and the
Jacobian is one.
"""

from typing import Any

import numpy as np

from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape
from bayeshom.engine.tape.whitening import Terms, unwhitened
from bayeshom.inference.coordinates.linearised import (
    Linearised,
    Precision,
    each_once,
    joined,
    spread_out,
)


def _product(tape: Tape, matrix: Any, vector: np.ndarray) -> np.ndarray:
    """Of a sparse matrix and the vector at those offsets. Rows of one length are done together."""
    lengths = np.diff(matrix.indptr)
    result = np.empty(len(lengths), np.int64)
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        cells = matrix.indptr[rows, None] + np.arange(length)
        products = tape.apply(
            m.MULTIPLY, matrix.data[cells], tape.wrap(vector[matrix.indices[cells]])
        )
        result[rows] = tape.offsets(tape.sum(tape.offsets(products)))
    return result


def missed_errors(
    linear: Linearised, tape: Tape, offsets: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """The errors less their linear form, with all but those that move at the anchor."""
    offsets = np.where(moves, offsets, tape.offsets(linear.anchor))
    errors = linear.density.tracer_at(tape, offsets)(linear.errors)
    in_order = np.r_[linear.states, linear.parameters]
    changes = tape.offsets(tape.apply(m.SUBTRACT, Slots(offsets), linear.anchor))
    columns = np.flatnonzero(moves[in_order])
    line = _product(tape, linear.matrix[:, columns], changes[in_order[columns]])
    at_anchor = linear.matrix[:, [-1]].toarray()[:, 0]
    missed = tape.apply(m.SUBTRACT, tape.apply(m.SUBTRACT, errors, at_anchor), tape.wrap(line))
    return tape.offsets(missed)


def followed(
    linear: Linearised, tape: Tape, offsets: np.ndarray, precision: Precision, terms: Terms
) -> np.ndarray:
    """The offsets of the vector after the shear. `terms` are those of Q, for all the states."""
    density = linear.density
    follows = density.is_among(density.graph.builder.followers)
    is_follower = follows[linear.states]
    place = np.cumsum(is_follower) - 1  # among the followers
    own = (terms.column >= 0) & is_follower[terms.row] & is_follower[terms.column]
    of_q = place[terms.row[own]], place[terms.column[own]], terms.source[own], terms.factor[own]

    follows[linear.parameters] = False
    missed = missed_errors(linear, tape, offsets, ~follows)
    entry, rows, slopes = spread_out(linear.matrix[:, np.flatnonzero(is_follower)], precision.rows)
    weighed = each_once(
        tape, m.MULTIPLY, precision.offsets[entry], missed[precision.columns[entry]]
    )
    of_slope = rows, np.full(len(rows), -1), weighed, slopes

    no_noise = tape.offsets(np.zeros(is_follower.sum()))
    change, _ = unwhitened(tape, no_noise, Terms(*joined([of_q, of_slope])))
    followers = linear.states[is_follower]
    moved = offsets.copy()
    moved[followers] = tape.offsets(tape.apply(m.ADD, Slots(offsets[followers]), change))
    return moved
