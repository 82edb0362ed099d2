"""The machine's loops over arrays, four numbers at a time.

They read, and write, up to `OVERRUN` numbers past an array's end. The tape leaves that room after
every result, and all that they add to an adjoint there is zero.
"""

from typing import Any

from bayeshom.engine.codegen.jit import inlined
from bayeshom.engine.tape.pointers import further
from bayeshom.engine.tape.simd import first, load, repeated, store, sums, total, unless_zero

OVERRUN = 3


@inlined
def add_to(target: Any, i: int, four: Any) -> None:
    store(target, i, load(target, i) + four)


@inlined
def times(adjoint: Any, slope: Any) -> Any:
    """What has no effect passes nothing back, even where the other factor is NaN or infinite."""
    return unless_zero(adjoint, unless_zero(slope, adjoint * slope))


@inlined
def sum_of(x: Any, start: int, length: int) -> float:
    found = repeated(0.0)
    i = 0
    while i < length - 4:
        found = found + load(x, start + i)
        i = i + 4
    return float(total(found + first(load(x, start + i), length - i)))


@inlined
def product(y: Any, x: Any, z: Any, rows: int, inner: int, columns: int) -> None:
    """x is rows × inner, and z is columns × inner. The last columns go first, as they overrun."""
    last = (inner - 1) & -4
    end = (columns - 1) * inner
    ones = first(repeated(1.0), inner - last)
    for c in range((columns - 1) & -4, -1, -4):
        at = c * inner
        p = further(z, at)
        q = further(z, min(at + inner, end))
        s = further(z, min(at + 2 * inner, end))
        t = further(z, min(at + 3 * inner, end))
        p_end = unless_zero(ones, load(p, last))
        q_end = unless_zero(ones, load(q, last))
        s_end = unless_zero(ones, load(s, last))
        t_end = unless_zero(ones, load(t, last))
        for r in range(rows):
            row = further(x, r * inner)
            own = unless_zero(ones, load(row, last))
            a = own * p_end
            b = own * q_end
            d = own * s_end
            e = own * t_end
            for k in range(0, last, 4):
                own = load(row, k)
                a = a + own * load(p, k)
                b = b + own * load(q, k)
                d = d + own * load(s, k)
                e = e + own * load(t, k)
            store(y, r * columns + c, sums(a, b, d, e))


@inlined
def add_weighted(
    target: Any, weights: Any, x: Any, counts: tuple[int, int], strides: tuple[int, int], inner: int
) -> None:
    """To each row of the target, a weighted sum of the rows of x: a product's adjoint.

    Three sums at once keep the processor busy.
    """
    last = (inner - 1) & -4
    for k in range(0, inner, 12):
        second = min(k + 4, last)
        third = min(k + 8, last)
        for r in range(counts[0]):
            a = b = d = repeated(0.0)
            for c in range(counts[1]):
                weight = weights[r * strides[0] + c * strides[1]]
                if weight != 0:
                    row = further(x, c * inner)
                    four = repeated(weight)
                    a = a + four * load(row, k)
                    b = b + four * load(row, second)
                    d = d + four * load(row, third)
            row = further(target, r * inner)
            add_to(row, k, first(a, inner - k))
            add_to(row, second, first(b, inner - k - 4))
            add_to(row, third, first(d, inner - k - 8))
