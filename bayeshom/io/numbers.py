"""Numbers as people type them, with decimal commas and marks for missing, and as they read them."""

import math
import re
from collections.abc import Sequence
from itertools import chain

from bayeshom.errors import InputError

Placed = tuple[str, str]  # a cell's place, for messages, and its text

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "ns", "n.s.", "null", "-", "–", "—", "."}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_GAPS = "[ \u00a0\u202f\u2009'’]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{thousands}|{_GAPS})\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:e[+-]?\d+)?", re.I | re.A)


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number, or None if the text is not one under that decimal mark."""
    text = text.replace("\u2212", "-")
    if len(text) > 60 or not _PATTERNS[decimal].fullmatch(text):
        return None
    digits = re.sub(_GAPS, "", text).replace("," if decimal == "." else ".", "")
    value = float(digits.replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in _PATTERNS)


def _readings(text: str) -> list[str]:
    """The decimal marks under which a text with a point or a comma is a number."""
    has_mark = "." in text or "," in text
    return [mark for mark in _PATTERNS if has_mark and parse_number(text, mark) is not None]


def _among_hundreds(column: Sequence[Placed], mark: str) -> Placed | None:
    """In 850, 990, 1.120 the last is hardly a decimal, whatever other columns have."""
    if any(len(_readings(text)) == 1 for _, text in column):
        return None
    has_hundreds = any(re.fullmatch(r"[1-9]\d\d", text) for _, text in column)
    with_mark = (cell for cell in column if mark in cell[1] and _readings(cell[1]))
    return next(with_mark, None) if has_hundreds else None


def decimal_mark(columns: Sequence[Sequence[Placed]], stated: str | None = None) -> str:
    """A file's decimal mark, from the cells of its columns; or say why it is ambiguous.

    The `stated` one settles any number that has two readings.
    """
    proof: dict[str, Placed] = {}
    doubtful = None
    for place, text in chain(*columns):
        if len(fits := _readings(text)) == 1:
            proof.setdefault(fits[0], (place, text))
        elif fits:
            doubtful = doubtful or (place, text)
    if len(proof) == 2:
        raise InputError(
            f"{proof[','][0]}: '{proof[','][1]}' has a decimal comma, but '{proof['.'][1]}' "
            "in the same file has a decimal point. Use one decimal mark throughout."
        )
    mark = next(iter(proof), stated or ".")
    if doubtful and stated and stated != mark:
        raise InputError(
            f"{proof[mark][0]}: '{proof[mark][1]}' has the decimal mark '{mark}', but '{stated}' "
            "was stated. Use one decimal mark throughout, or remove the thousands separators."
        )
    if proof:
        doubtful = next(filter(None, (_among_hundreds(each, mark) for each in columns)), None)
    if doubtful and not stated:
        raise InputError(
            f"{doubtful[0]}: '{doubtful[1]}' is ambiguous: its mark could be a decimal mark or a "
            'thousands separator. State the decimal mark, "." or ",": with --decimal for init, '
            "or as decimal = ... in the file's [data] entry. Or else remove the separators, or "
            "give that number a fourth decimal."
        )
    return mark


def written(value: float, digits: int = 3) -> str:
    """To so many significant digits, with a power of ten only for the very small or large."""
    rounded = float(f"{value:.{digits}g}")
    if not math.isfinite(rounded) or rounded == 0:
        return f"{abs(rounded) if rounded == 0 else rounded:g}"
    power = math.floor(math.log10(abs(rounded)))
    if not -5 <= power < 12:
        return f"{rounded / 10**power:.{digits}g} × 10{str(power).translate(_RAISED)}"
    text = f"{rounded:,.{max(digits - 1 - power, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def tonnes(value: float) -> str:
    if value >= 1e7:
        return f"{written(value / 1e6)} million tonnes"
    return f"{written(value / 1000)} kt" if value >= 10_000 else f"{written(value)} t"


def number_of_fish(thousands: float) -> str:
    for word, size in (("billion", 1e6), ("million", 1e3)):
        if thousands >= size:
            return f"{written(thousands / size)} {word}"
    return f"{written(thousands)} thousand"


def share_of_draws(share: float) -> str:
    """Draws cannot show that something is impossible. Near ICES's limit of 5%, rounding must not
    hide the side of it on which a risk lies."""
    if 0.045 <= share < 0.055 and share != 0.05:
        side = "over" if share > 0.05 else "under"
        return f"just {side} 5%" if round(share, 3) == 0.05 else f"{share:.1%}"
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
