"""Files in the Lowestoft VPA format: one quantity by year and age, or tuning series."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayeshom.errors import InputError, check_limit
from bayeshom.io.numbers import is_missing, is_number, parse_number
from bayeshom.io.table import ALL_YEARS, Table
from bayeshom.io.text import read_text

Line = tuple[int, list[str]]


@dataclass(frozen=True)
class TuningFleet:
    name: str
    timing: tuple[float, float]  # its start and end within the year
    table: Table  # by age, or the single column "index" for a biomass index


def _lines(path: Path) -> list[Line]:
    """The words of each line that has any, after the title."""
    numbered = list(enumerate(read_text(path).split("\n"), 1))
    while numbered and not numbered[0][1].strip() and len(numbered) > 1:
        if is_number([*numbered[1][1].split(), ""][0]):
            break  # the title itself is blank
        numbered.pop(0)
    filled = [(number, line) for number, line in numbered[1:] if line.strip()]
    found: list[Line] = []
    for position, (number, line) in enumerate(filled):
        if words := _words(line):
            found.append((number, words))
        elif found and _is_fleets_name(found[-1][1], filled[position + 1 : position + 3]):
            found.append((number, line.split()))
    return found


def _is_fleets_name(before: list[str], after: list[tuple[int, str]]) -> bool:
    """Whether a line that starts with # stands where a fleet would otherwise have no name."""
    years, timing = [_words(line) for _, line in after] if len(after) == 2 else ([], [])
    is_header = len(years) == 2 and len(timing) == 4 and all(map(is_number, years + timing))
    return is_header and all(is_number(word) or is_missing(word) for word in before)


def _words(line: str) -> list[str]:
    """In a fleet's name, such as `Trawl #1`, a # is text unless a remark follows it."""
    before = _apart(line.partition("#")[0])
    is_name = any(not (is_number(word) or is_missing(word)) for word in before)
    return _apart(re.sub(r"\s#(\s+[^\d\s].*)?$" if is_name else "#.*", "", line))


def _apart(text: str) -> list[str]:
    return re.sub(r",(\s|$)", " ", text).split()


def _values(path: Path, line: Line, count: int) -> list[float]:
    number, words = line
    if len(words) < count:
        raise InputError(f"{path}, line {number}: expected {count} values, found {len(words)}.")
    values = []
    for position, word in enumerate(words[:count], 1):
        value = math.nan if is_missing(word) else None if "," in word else parse_number(word)
        if value is None:
            raise InputError(
                f"{path}, line {number}, column {position}: '{word}' is not a number. Lowestoft "
                "files take decimal points, with spaces or tabs between values."
            )
        values.append(value)
    return values


def _span(path: Path, line: Line, what: str) -> np.ndarray:
    first, last = _values(path, line, 2)
    if not (first.is_integer() and last.is_integer() and -1 <= first <= last <= 9999):
        raise InputError(f"{path}, line {line[0]}: expected the first and last of the {what}.")
    check_limit(what, int(last - first + 1), str(path))
    return np.arange(int(first), int(last) + 1)


def _rows(path: Path, lines: list[Line], count: int, width: int, notes: list[str]) -> np.ndarray:
    if len(lines) < count:
        raise InputError(
            f"{path}: the header promises {count} rows, but {len(lines)} follow. Correct its years."
        )
    if any(len(words) > width and is_number(words[width]) for _, words in lines[:count]):
        notes.append(f"{path}: values beyond the declared ages were dropped.")
    return np.array([_values(path, line, width) for line in lines[:count]])


def read_quantity(path: Path, notes: list[str], may_be_missing: bool = False) -> Table:
    """One quantity by year and age, in format 1, 2, 3 or 5. A gap may be a negative value."""
    lines = _lines(path)
    if len(lines) < 5:
        raise InputError(f"{path}: a Lowestoft file has five header lines, then its values.")
    years = _span(path, lines[1], "years")
    ages = _span(path, lines[2], "ages")
    (code,) = _values(path, lines[3], 1)
    body = lines[4:]
    if code in (1, 5):
        values = _rows(path, body, len(years), len(ages) if code == 1 else 1, notes)
        for number, words in body[len(years) :][:1]:
            if all(is_number(word) for word in words):
                raise InputError(f"{path}, line {number}: more rows than years. Correct line 3.")
    elif code in (2, 3):
        years = np.array([ALL_YEARS])
        words = [word for _, line in body for word in line]
        values = np.array([_values(path, (body[0][0], words), len(ages) if code == 2 else 1)])
    else:
        raise InputError(f"{path}, line {lines[3][0]}: the format code must be 1, 2, 3 or 5.")
    frame = Table.of(np.broadcast_to(values, (len(years), len(ages))), years, ages, "").frame
    if may_be_missing and (frame < 0).any(axis=None):
        notes.append(f"{path}: negative values are taken as missing.")
        frame = frame.mask(frame < 0)
    table = Table(frame, str(path), {int(y): n for y, (n, _) in zip(years, body, strict=False)})
    table.refuse(frame < 0, "a negative value has no meaning here. Write NA if it is missing.")
    return table


def read_tuning(path: Path, notes: list[str]) -> list[TuningFleet]:
    """Each fleet's index, value over effort. Negative values and effort of zero are missing."""
    lines = _lines(path)[1:]
    fleets = []
    while len(lines) > 4:
        name = " ".join(lines[0][1])
        if len(lines[0][1]) > 1 and all(is_number(word) for word in lines[0][1]):
            raise InputError(f"{path}, line {lines[0][0]}: more rows than the fleet has years.")
        years = _span(path, lines[1], "years")
        ages = _span(path, lines[3], "ages")
        start, end = _values(path, lines[2], 4)[2:]
        if not 0 <= start <= end <= 1:
            raise InputError(f"{path}, line {lines[2][0]}: timing must be in order, within 0-1.")
        columns = ["index"] if ages[0] < 0 else list(ages)
        rows = _rows(path, lines[4:], len(years), len(columns) + 1, notes)
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        index = np.where(rows[:, 1:] >= 0, rows[:, 1:], np.nan) / effort
        table = Table.of(index, years, columns, f"{path} ({name})")
        fleets.append(TuningFleet(name, (start, end), table))
        lines = lines[4 + len(years) :]
    if not fleets or any(all(is_number(word) for word in words) for _, words in lines):
        raise InputError(f"{path}: a fleet is incomplete. Check its years against its rows.")
    return fleets


def is_tuning(path: Path) -> bool:
    lines = _lines(path)
    if len(lines) < 5 or len(lines[0][1]) > 1 or is_number(lines[1][1][0]):
        return False
    return is_number(lines[2][1][0])  # an index file has another name here


def attributes_in(path: Path) -> dict[str, str]:
    """SAM takes lines that start with #' for R code, each piece under an @name."""
    code = " ".join(re.findall(r"^[^\S\n]*#+'(.*)", read_text(path), re.M))
    return {name: text.strip() for name, text in re.findall(r"@(\w+)([^@]*)", code)}


def quantity_code(path: Path) -> int | None:
    words = (_lines(path) or [(0, [])])[0][1]
    return int(words[1]) if len(words) > 1 and words[1].isdecimal() else None
