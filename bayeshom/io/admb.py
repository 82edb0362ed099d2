"""A file of an ADMB program, read as ADMB reads it: a stream of values without comments."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayeshom.errors import InputError, check_limit
from bayeshom.io.numbers import parse_number
from bayeshom.io.table import Table
from bayeshom.io.text import read_text, without_comment


class Triple(NamedTuple):
    value: float
    spread: float  # of its prior
    phase: int

    @property
    def estimated(self) -> bool:
        return self.phase > 0


class Stream:
    def __init__(self, path: Path) -> None:
        self.path = path
        lines = enumerate(read_text(path).split("\n"), 1)
        self._words = [(n, word) for n, line in lines for word in without_comment(line).split()]
        self._position = 0
        self.tables: dict[str, Table] = {}

    @property
    def line(self) -> int:
        """That of the last word read."""
        return self._words[self._position - 1][0] if self._position else 1

    @property
    def rest(self) -> list[str]:
        return [word for _, word in self._words[self._position :]]

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def word(self, what: str) -> str:
        if self._position == len(self._words):
            raise self.fail(f"the file ends before {what}. Check the counts above it.")
        self._position += 1
        return self._words[self._position - 1][1]

    def number(self, what: str, signed: bool = False) -> float:
        word = self.word(what)
        value = None if "," in word else parse_number(word)
        if value is None or (value < 0 and not signed):
            raise self.fail(
                f"'{word}' cannot be {what}. Check it and the counts above it; numbers take a "
                "decimal point and comments start with #."
            )
        return value

    def integer(self, what: str, signed: bool = False) -> int:
        value = self.number(what, signed)
        if not value.is_integer() or abs(value) > 1e9:
            raise self.fail(f"{value:g} cannot be {what}. Check the counts above it.")
        return int(value)

    def numbers(self, what: str, *shape: int, signed: bool = False) -> np.ndarray:
        count = int(np.prod(shape))
        return np.reshape([self.number(what, signed) for _ in range(count)], shape)

    def names(self, what: str) -> list[str]:
        count = self.integer(f"the number of {what}")
        names = self.word(f"the names of the {what}").split("%") if count else []
        while len(names) < count:
            names.append(self.word(f"the names of the {what}"))
        return [name.replace("/", "_").replace("::", "_") for name in names[:count]]

    def years(self, what: str, count: int, valid: np.ndarray) -> list[int]:
        years = [self.integer(f"a year of {what}") for _ in range(count)]
        if len(set(years)) < count or not set(years) <= set(valid):
            raise self.fail(f"years of {what} must lie in {valid[0]}-{valid[-1]}, each once.")
        return years

    def span(self, what: str) -> np.ndarray:
        first = self.integer(f"the first of the {what}")
        last = self.integer(f"the last {what}")
        check_limit(what, last - first + 1, str(self.path), least=2)
        return np.arange(first, last + 1)

    def dated(self, what: str, counts: list[int], valid: np.ndarray) -> list[list[int]]:
        return [self.years(what, count, valid) for count in counts]

    def counts(self, what: str, names: list[str]) -> list[int]:
        return [self.integer(f"the number of years of {what}") for _ in names]

    def table(self, name: str, values: object, years: object, columns: object) -> None:
        table = Table.of(values, years, columns, f"{self.path} ({name})")
        if len(table.frame):
            self.tables[name] = Table(table.frame.sort_index(), table.source)

    def catches(
        self, fleets: list[str], years: np.ndarray, to_tonnes: float = 1.0, zero_as: float = 0.0
    ) -> np.ndarray:
        """Their table is in tonnes. What is returned is as the file has it."""
        catch = self.numbers("a catch", len(fleets), len(years))
        cv = self.numbers("the CV of a catch", len(fleets), len(years))
        tonnes = np.where(catch == 0, zero_as, catch) * to_tonnes
        self.table("catch", np.vstack([tonnes, cv]).T, years, fleets + [f"{n}_cv" for n in fleets])
        return catch

    def indices(self, surveys: list[str], years: np.ndarray) -> dict[str, float]:
        """Their tables, and each one's share of the year."""
        when = self.dated("survey biomass", self.counts("survey biomass", surveys), years)
        timing = {name: self.month("the month of a survey") for name in surveys}
        indices = [self.numbers("a survey index", len(rows)) for rows in when]
        for name, rows, index in zip(surveys, when, indices, strict=True):
            error = self.numbers("the standard error of an index", len(rows))
            cv = error / np.where(index > 0, index, np.nan)
            self.table(f"{name}_index", np.column_stack([index, cv]), rows, ["index", "cv"])
        return timing

    def month(self, what: str) -> float:
        return (self.number(what) - 1) / 12

    def weights(self, names: list[str], years: np.ndarray, ages: np.ndarray) -> None:
        for name in names:
            self.table(
                f"{name}_weight", self.numbers("a weight", len(years), len(ages)), years, ages
            )

    def triples(self, what: str, count: int = 1) -> list[Triple]:
        rows = self.numbers(f"the {what} prior", 3, count, signed=True).T
        return [Triple(float(value), float(sd), int(phase)) for value, sd, phase in rows]

    def control_number(self) -> None:
        if self.word("the control number") != "123456789":
            raise self.fail("the control number is not 123456789. Check the counts above it.")

    def refuse_unless(self, supported: bool, option: str, cure: str) -> None:
        if not supported:
            raise self.fail(f"the option '{option}' is not supported. {cure}.")

    def end(self, allows_names: bool = False) -> None:
        rest = self.rest
        if rest and not (allows_names and parse_number(rest[0]) is None):
            raise self.fail(f"'{self.word('')}' follows the last value. Check the counts above.")
