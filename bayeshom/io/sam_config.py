"""SAM's configuration, usually model.cfg: named entries, each a matrix of numbers or words."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayeshom.errors import InputError, check_limit
from bayeshom.io.numbers import is_missing, is_number, parse_number
from bayeshom.io.text import read_text

_OPENING = re.compile(r"\$\s*([\w.]+)\s*(?:=|<-|:)?(.*)")
_CODES = {"ID", "AR", "US", "LN", "ALN", "NA", "Inf", "-Inf"}
_SUFFIXES = (".cfg", ".conf", ".config", ".txt", ".dat")


@dataclass(frozen=True)
class Entry:
    name: str
    where: str
    rows: list[list[str]]

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.where}, ${self.name}: {problem}")

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row]

    def whole(self, word: str) -> int:
        """NA is -1, which SAM also writes for none."""
        value = -1.0 if is_missing(word) else parse_number(word)
        if value is None or not (math.isfinite(value) and value.is_integer() and abs(value) < 1e6):
            raise self.fail(f"'{word}' is not a whole number. Correct it.")
        return int(value)

    @property
    def numbers(self) -> list[int]:
        return [self.whole(word) for word in self.words]

    def matrix(self, rows: int, columns: int, what: str) -> np.ndarray:
        """Surplus columns are dropped, as in SAM."""
        if len(self.rows) != rows or any(len(row) < columns for row in self.rows):
            raise self.fail(f"expected {rows} rows of {columns} values, {what}. Correct it.")
        return np.array([[self.whole(word) for word in row[:columns]] for row in self.rows], int)


def run_of(folder: Path) -> Path:
    """The folder of a whole SAM run, given that of its data."""
    is_data = folder.resolve().name.casefold() == "data"
    return folder.resolve().parent if is_data else folder.resolve()


def find_config(folder: Path) -> Path | None:
    """Among the data, or elsewhere in their run: at its top, or in conf/ or config/."""
    run = run_of(folder)
    places = dict.fromkeys([folder.resolve(), run, run / "conf", run / "config"])
    files = [file for place in places if place.is_dir() for file in sorted(place.iterdir())]
    found = [file for file in files if is_config(file)]
    if len({read_text(file) for file in found}) > 1:
        raise InputError(
            f"{folder}: there are several configurations of SAM's "
            f"({', '.join(file.name for file in found)}). Choose one with --config FILE."
        )
    return found[0] if found else None


def is_config(file: Path) -> bool:
    """A run also has files of R code that end in .cfg, and those have no entries."""
    if file.name.startswith(".") or not file.is_file() or file.suffix.casefold() not in _SUFFIXES:
        return False
    is_usual = file.name.casefold() == "model.cfg"
    return is_usual or bool(re.search(r"^[^\S\n]*\$\s*[A-Za-z]", read_text(file), re.M))


def _words(text: str, where: str) -> list[str]:
    words = [word.strip("\"'“”") for word in text.split()]
    check_limit("columns", len(words), where)
    return words


def read_config(path: Path) -> dict[str, Entry]:
    """Values follow an entry's name, on its own line or below. Other text there is a remark."""
    entries: dict[str, Entry] = {}
    lines = read_text(path).split("\n")
    entry = None
    is_on_one_line = False
    check_limit("rows", len(lines), str(path))
    for number, line in enumerate(lines, 1):
        text, where = line.split("#")[0].strip(), f"{path}, line {number}"
        if opening := _OPENING.match(text):
            name = opening[1]
            words = _words(opening[2].partition("|")[0], where)
            if name in entries:
                raise InputError(f"{where}: ${name} appears twice. Keep one.")
            is_on_one_line = bool(words) and (is_number(words[0]) or words[0] in _CODES)
            entry = entries[name] = Entry(name, where, [words] if is_on_one_line else [])
        elif text and entry is None:
            raise InputError(f"{where}: expected an entry of SAM's, such as $minAge.")
        elif text and entry and is_on_one_line:
            raise entry.fail("there are values both after the name and below it. Keep one set.")
        elif text and entry:
            entry.rows.append(_words(text, where))
    if not entries:
        raise InputError(f"{path}: no entry, such as $minAge. Remove the file for SAM's defaults.")
    return entries
