"""Ages or years as a setting writes them: 4, "2-6" or "1, 3-5"."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator


def numbers_in(text: int | str) -> list[int]:
    """The ages or years that 4, "2-6" or "1, 3-5" stands for."""
    numbers = set[int]()
    for part in str(text).replace("–", "-").split(",")[:1000]:
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise ValueError(f'\'{text}\' is not a number, or a range such as "2-6" or "1, 3-5"')
        numbers.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(numbers)


def as_text(numbers: list[int], between: str = ", ") -> int | str:
    """The shortest way to write them."""
    firsts = [n for n in numbers if n - 1 not in numbers]
    lasts = [n for n in numbers if n + 1 not in numbers]
    parts = [f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True)]
    return numbers[0] if len(numbers) == 1 else between.join(parts)


def _readable(text: int | str) -> int | str:
    numbers_in(text)
    return text


Numbers = Annotated[int | str, AfterValidator(_readable)]


def _as_years(given: Any) -> str:
    """Nothing, `false` and an empty list are no years."""
    if not given:
        return ""
    return str(
        _readable(", ".join(map(str, given)) if isinstance(given, list | tuple) else str(given))
    )


def _or_all(given: Any) -> str:
    return ALL if given is True or given == ALL else _as_years(given)


ALL = "all"
Years = Annotated[str, BeforeValidator(_as_years)]
YearsOrAll = Annotated[str, BeforeValidator(_or_all)]
