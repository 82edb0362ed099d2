"""`pytensor.scan` on the tape: as a compiled step where possible, and otherwise unrolled."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.lowering import step_of
from bayeshom.engine.codegen.step import Step
from bayeshom.engine.tape import machine as m
from bayeshom.engine.tape.recording import Slots, Tape, Value

Body = Callable[[Tape, list[Any]], list[Any]]  # records one step on a tape: inputs to outputs
Shapes = list[tuple[int, ...]]
_KEPT = 64
_steps: OrderedDict[tuple[Any, str], tuple[Step, Shapes]] = OrderedDict()


@dataclass(frozen=True)
class Last:
    """The output of a scan that ends with `until`. Its length varies, so only its end is known."""

    value: Value


@dataclass(frozen=True)
class _Input:
    """After its first values, a state is read from `place` in the results of `lag` steps ago."""

    offsets: np.ndarray  # by step
    lag: int = 0
    place: int = 0

    @property
    def starts_row(self) -> np.ndarray:
        return np.asarray(np.arange(self.offsets[0].size) % self.offsets[:1].shape[-1] == 0)


def _as_number(value: Any) -> Any:
    return value if isinstance(value, Slots) else np.asarray(value)


def _cut(tape: Tape, flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
    return [
        tape.wrap(flat[..., start:end].reshape(flat.shape[:-1] + shape))
        for start, end, shape in zip(ends, ends[1:], shapes, strict=False)
    ]


def _joined(tape: Tape, values: Sequence[Value]) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *(tape.offsets(v).ravel() for v in values)])


class Loop:
    """A scan's inputs by their role. A state has the lags at which the step reads its past."""

    def __init__(self, tape: Tape, op: Any, inputs: list[Any], body: Body) -> None:
        info = op.info
        if info.n_mit_mot or info.n_untraced_sit_sot or op.truncate_gradient != -1:
            raise Unsupported("a scan with updates or a truncated gradient, or a scan's gradient")
        if isinstance(inputs[0], Slots):
            raise Unsupported("a scan whose number of steps varies")
        self._tape = tape
        self._op = op
        self._body = body
        self._count = int(inputs[0])
        if self._count < 1:
            raise Unsupported("a scan of no steps")
        self._sequences = [_as_number(s)[: self._count] for s in op.outer_seqs(inputs)]
        self._lags = [[-tap for tap in taps] for taps in info.tap_array]
        buffers = [*op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
        self._firsts = [
            _as_number(b)[: max(lags)] for b, lags in zip(buffers, self._lags, strict=True)
        ]
        self._fixed = list(op.outer_non_seqs(inputs))
        self._ends_early = info.as_while
        self._gives_floats = all(out.dtype.startswith("float") for out in op.inner_outputs)

    def outputs(self, unrolled: bool = False) -> list[Any]:
        """Each state from its first values on, then the other outputs."""
        if self._ends_early:
            return self._until()
        try:
            rows = self._compiled() if self._gives_floats and not unrolled else self._unrolled()
        except Unsupported:
            rows = self._unrolled()
        for i, first in enumerate(self._firsts):
            rows[i] = self._concatenate([first, rows[i]])
        return rows

    def _concatenate(self, values: list[Any]) -> Value:
        if not any(isinstance(value, Slots) for value in values):
            return np.concatenate(values)  # whole numbers stay whole, to serve as indices
        return self._tape.wrap(np.concatenate([self._tape.offsets(value) for value in values]))

    def _element(self, values: Any, i: int) -> Value:
        return self._tape.wrap(values.at[i]) if isinstance(values, Slots) else np.asarray(values[i])

    def _unrolled(self) -> list[Any]:
        pasts = [[self._element(first, i) for i in range(first.shape[0])] for first in self._firsts]
        rows = []
        for t in range(self._count):
            now = [self._element(sequence, t) for sequence in self._sequences]
            now += [
                past[-lag] for past, lags in zip(pasts, self._lags, strict=True) for lag in lags
            ]
            rows.append([_as_number(v) for v in self._body(self._tape, now + self._fixed)])
            for past, value in zip(pasts, rows[-1], strict=False):
                past.append(value)
        return [self._concatenate([v[None] for v in column]) for column in zip(*rows, strict=True)]

    def _step_inputs(self) -> list[_Input]:
        """In the step's own order. Whole numbers that do not change are compiled in instead."""
        tape = self._tape
        count = self._count
        place = 0
        inputs = [_Input(tape.offsets(sequence)) for sequence in self._sequences]
        for first, lags in zip(self._firsts, self._lags, strict=True):
            block = tape.in_one_block(tape.offsets(first))
            inputs += [
                _Input(block[np.minimum(np.arange(count) - lag, -1)], lag, place) for lag in lags
            ]
            place += block[0].size
        for value in filter(_is_float, self._fixed):
            block = tape.in_one_block(tape.offsets(value))
            inputs.append(_Input(np.broadcast_to(block, (count, *block.shape))))
        if not inputs or not all(each.offsets.size for each in inputs):
            raise Unsupported("a scan over empty arrays")
        return inputs

    def _step(
        self, inputs: list[_Input], runs: np.ndarray, sloped: np.ndarray
    ) -> tuple[Step, Shapes]:
        """One step, recorded on a tape of its own. Data are inputs, so refits can share it."""
        inner = Tape(len(sloped), sloped)
        given = _cut(inner, inner.inputs.at, [each.offsets.shape[1:] for each in inputs])
        fixed = [given.pop() if _is_float(value) else value for value in reversed(self._fixed)]
        results = self._body(inner, given + fixed[::-1])
        shapes = [inner.offsets(result).shape for result in results]
        if [first.shape[1:] for first in self._firsts] != shapes[: len(self._firsts)]:
            raise Unsupported("a scan whose state changes shape")
        by_run = sloped[np.cumsum(runs) - 1].tolist()
        return step_of(inner, list(map(inner.offsets, results)), runs.tolist(), by_run), shapes

    def _compiled(self) -> list[Any]:
        tape = self._tape
        inputs = self._step_inputs()
        table = np.hstack([each.offsets.reshape(self._count, -1) for each in inputs])
        sizes = [each.offsets[0].size for each in inputs]
        lags = np.repeat([x.lag for x in inputs], sizes)
        sloped = tape.sloped(table).any(axis=0)
        sloped[lags > 0] = sloped.any()

        # A run of inputs lies side by side in memory at every step. Each row starts a new one.
        starts = np.concatenate([each.starts_row for each in inputs])
        starts[1:] |= (np.diff(table) != 1).any(axis=0) | np.diff(sloped)
        runs = np.diff(np.flatnonzero(starts), append=len(starts))
        whole = [np.asarray(value).tolist() for value in self._fixed if not _is_float(value)]
        layout = [each.offsets.shape[1:] for each in inputs], runs.tolist(), sloped.tolist(), whole
        if (key := (self._op, repr(layout))) not in _steps:
            _steps[key] = self._step(inputs, runs, sloped)
            if len(_steps) > _KEPT:
                _steps.popitem(last=False)
        step, shapes = _steps[key]

        places = np.concatenate([x.place + np.arange(x.offsets[0].size) for x in inputs])
        earlier = np.arange(self._count)[:, None] - lags
        fed_back = (lags > 0) & (earlier >= 0)
        table = np.where(fed_back, earlier * step.width + places, table)
        return _cut(tape, tape.steps(step, table, fed_back), shapes)

    def _until(self) -> list[Any]:
        """The loop's state carries a count of its steps."""
        tape = self._tape
        shapes = [first.shape[1:] for first in self._firsts]
        if self._sequences or any(lags != [1] for lags in self._lags):
            raise Unsupported("a scan with `until` and either sequences or taps")

        def step(state: Slots) -> tuple[np.ndarray, Value]:
            *states, taken = _cut(tape, state.at, [*shapes, ()])
            *outputs, done = self._body(tape, states + self._fixed)
            if [tape.offsets(output).shape for output in outputs] != shapes:
                raise Unsupported("a scan with `until` whose outputs are not all states")
            taken = tape.apply(m.ADD, taken, np.array(1.0))
            out_of_steps = tape.apply(m.LESS_EQUAL, np.array(self._count), taken)
            return _joined(tape, [*outputs, taken]), tape.apply(m.ADD, done, out_of_steps)

        last = tape.until(_joined(tape, [*self._firsts, np.array(0.0)]), step)
        return [Last(value) for value in _cut(tape, last.at, shapes)]


def _is_float(value: Any) -> bool:
    return isinstance(value, Slots) or np.asarray(value).dtype.kind == "f"
