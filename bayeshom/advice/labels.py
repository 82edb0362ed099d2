"""Numbers in the names of scenarios and in findings."""

import math
from collections.abc import Callable, Iterable
from itertools import count


def amount(value: float, extra: int = 0) -> str:
    """Whole numbers, but never fewer than three digits, so that any unit of catch reads well."""
    decimals = (max(2 - math.floor(math.log10(value)), 0) if 0 < value < 100 else 0) + extra
    text = f"{abs(value):,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def rate(value: float, extra: int = 0) -> str:
    return f"{value:.{4 + extra}g}"


def named(
    pattern: str, values: Iterable[float], write: Callable[[float, int], str] = amount
) -> dict[str, float]:
    """A name for each distinct value, with as many digits as it takes to tell them apart."""
    distinct = list(dict.fromkeys(values))
    attempts = ({pattern.format(write(v, extra)): v for v in distinct} for extra in count())
    return next(names for names in attempts if len(names) == len(distinct))


def span(years: Iterable[int]) -> str:
    first, *later = years
    return f"{first}-{later[-1]}" if later else str(first)
