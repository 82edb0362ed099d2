"""Numbers as people type them, with decimal commas and marks for missing, and as they read them."""

import math
import re
from collections.abc import Iterable

from bayeshom.errors import InputError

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


def decimal_mark(cells: Iterable[tuple[str, str]]) -> str:
    """Work out a file's decimal mark from its (place, text) cells, or say why it is ambiguous."""
    proof: dict[str, tuple[str, str]] = {}
    doubtful = None
    for place, text in cells:
        if "." not in text and "," not in text:
            continue
        fits = [mark for mark in _PATTERNS if parse_number(text, mark) is not None]
        if len(fits) == 1:
            proof.setdefault(fits[0], (place, text))
        elif fits:
            doubtful = doubtful or (place, text)
    if len(proof) == 2:
        raise InputError(
            f"{proof[','][0]}: '{proof[','][1]}' has a decimal comma, but '{proof['.'][1]}' "
            "in the same file has a decimal point. Use one decimal mark throughout."
        )
    if doubtful and not proof:
        raise InputError(
            f"{doubtful[0]}: '{doubtful[1]}' is ambiguous: its mark could be a decimal mark or a "
            'thousands separator. State the decimal mark, "." or ",": with --decimal for init, '
            "or as decimal = ... in the file's [data] entry. Or else remove the separators, or "
            "give one number a fourth decimal."
        )
    return next(iter(proof), ".")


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


def share_of_draws(share: float) -> str:
    """Draws cannot show that something is impossible."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
