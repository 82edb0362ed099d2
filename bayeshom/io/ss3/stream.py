"""An input file of Stock Synthesis, and the options in a run's files that cannot be followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayeshom.errors import InputError
from bayeshom.io.admb import Stream

END_OF_LIST = -9999


class UnknownLayoutError(Exception):
    """A refused option lays the rest of its file out in a way that is not known here."""


@dataclass
class Refusals:
    """Reading goes on past each, so that a user learns of them all at once."""

    places: dict[str, str] = field(default_factory=dict)  # the first of each option
    unread: list[str] = field(default_factory=list)

    @contextmanager
    def reading(self, file: str) -> Iterator[None]:
        """After a refusal, what follows may well not be as expected."""
        try:
            yield
        except (InputError, UnknownLayoutError):
            if not self.places:
                raise
            self.unread.append(file)

    def raise_if_any(self, where: Path) -> None:
        if not self.places:
            return
        listed = "".join(f"\n- {option} ({place})" for option, place in self.places.items())
        files = " and ".join(self.unread)
        more = f"\nThere may be more, as these prevent a whole reading of {files}." if files else ""
        raise InputError(
            f"{where}: this model has options that bayeshom does not have. Turn them off in a copy "
            f"of the model, and import that.{listed}{more}"
        )


class Row(NamedTuple):
    place: str
    values: np.ndarray

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


class InputFile(Stream):
    def __init__(self, path: Path, refusals: Refusals) -> None:
        super().__init__(path)
        self.refusals = refusals

    def value(self, what: str) -> float:
        return self.number(what, signed=True)

    def code(self, what: str) -> int:
        return self.integer(what, signed=True)

    def values(self, what: str, *shape: int) -> np.ndarray:
        return self.numbers(what, *shape, signed=True)

    def row(self, what: str, width: int) -> Row:
        first = self.value(what)
        return Row(f"{self.path}, line {self.line}", np.append(first, self.values(what, width - 1)))

    def rows(self, what: str, width: int) -> list[Row]:
        """A list, without the row that ends it."""
        rows = []
        while (row := self.row(what, width)).values[0] != END_OF_LIST:
            rows.append(row)
        return rows

    def refuse(self, is_used: object, option: str, row: Row | None = None) -> bool:
        if is_used:
            place = row.place if row else f"{self.path}, line {self.line}"
            self.refusals.places.setdefault(option, place.replace(str(self.path), self.path.name))
        return bool(is_used)

    def choice[T](self, what: str, known: dict[int, T], refused: dict[int, str]) -> tuple[int, T]:
        """A code with its meaning. One that is refused has that of the first, to read on with."""
        code = self.code(f"the {what}")
        self.refuse(code not in known, refused.get(code, f"{what} {code}"))
        return code, known.get(code, next(iter(known.values())))


def file_in(folder: Path, *names: str) -> Path | None:
    """The first of those that is there, in any letter case."""
    found = {path.name.casefold(): path for path in sorted(folder.iterdir()) if path.is_file()}
    exact = (folder / name if (folder / name).is_file() else None for name in names)
    alike = (found.get(name.casefold()) for name in names)
    return next((a or b for a, b in zip(exact, alike, strict=True) if a or b), None)


def required_file(folder: Path, name: str, why: str) -> Path:
    if (path := file_in(folder, name)) is None:
        raise InputError(f"{folder}: there is no {name}, {why}. Put it in that folder.")
    return path
