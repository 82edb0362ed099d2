"""The one table reader: wide or long, from a file or a DataFrame."""

import math
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeshom.errors import InputError, check_limit
from bayeshom.io import comments
from bayeshom.io.cells import Cell, Row, as_cell, text_of
from bayeshom.io.grid import read_grid
from bayeshom.io.numbers import decimal_mark, is_missing, parse_number
from bayeshom.io.roles import error_kind
from bayeshom.io.schema import Schema
from bayeshom.io.table import ALL_YEARS, Table, label

_YEAR = {"year", "years", "yr", "year/age", "year\\age", "año", "ano", "année", "jahr", "år"}
_LONG = {"age", "length", "fleet", "index", "series", "survey", "name", "variable"}
_NOTES = {"note", "notes", "comment", "comments", "remark", "remarks"}


class Layout(Schema):
    """What a file cannot say about itself."""

    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[float] = []  # markers, such as -999
    first_age: int | None = None  # for a file without a header: year, then ages from this one
    spare: list[str] = []  # columns that the model may leave unused
    samples: bool = False  # several rows a year
    signed: bool = False  # values may be negative
    rename: dict[str, str] = {}  # columns


def read_table(path: Path, layout: Layout | None = None, has_times: bool = False) -> Table:
    """With `has_times`, a row's year may be a decimal time, which is then its key."""
    layout = layout or Layout()
    grid = read_grid(path, layout.sheet)
    source = f"{path} (sheet {grid.sheet})" if grid.sheet else str(path)
    return _interpret(grid.rows, source, layout, has_times)


def table_from_frame(frame: pd.DataFrame | pd.Series, name: str, layout: Layout) -> Table:
    """A DataFrame with the year as a column or as its index, checked as a file would be."""
    source = f"the DataFrame '{name}'"
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(name if frame.name is None else frame.name)
    check_limit("cells", frame.size, source)
    if not {*_YEAR, "time"} & {label(column) for column in frame.columns}:
        if any(frame.index.names):
            frame = frame.reset_index()
        elif list(frame.index[:1]) != [0]:
            frame = frame.rename_axis("year").reset_index()
    rows: list[Row] = [(0, [str(column) for column in frame.columns])]
    for line, values in enumerate(frame.astype(object).to_numpy().tolist(), 1):
        cells = [as_cell(value) for value in values]
        if any(cell != "" for cell in cells):
            rows.append((line, cells))
    return _interpret(rows, source, layout.model_copy(update={"first_age": None}))


def _is_header(cells: list[Cell]) -> bool:
    names = [label(text_of(cell)) for cell in cells if cell != ""]
    if len(names) > 1 and {*_YEAR, "time", "age"} & set(names):
        return True
    ages = [int(name) for name in names if name.isdecimal()]
    return len(ages) == len(names) > 1 and ages == list(range(ages[0], ages[0] + len(ages)))


def _header_in(rows: list[Row], may_be_marked: bool) -> tuple[int, list[str]] | None:
    """Its position and names. Failing any other, it may start with #, as NumPy writes it."""
    for position, (_, cells) in enumerate(rows):
        if not comments.is_comment(cells[0]) and _is_header(cells):
            return position, list(map(text_of, cells))
    for position, (_, cells) in enumerate(rows[:-1] if may_be_marked else ()):
        names = [text_of(cells[0]).lstrip("# "), *map(text_of, cells[1:])]
        if not names[0] and len(rows[position + 1][1]) < len(names):
            names = names[1:]  # the # stood apart, between spaces
        if len(names) > 1 and _YEAR & set(map(label, names)):
            return position, names
    return None


def _find_header(rows: list[Row], source: str, layout: Layout) -> tuple[list[str], list[Row]]:
    rows = list(rows)
    # Lines of plain text under the table are footnotes.
    while rows and not any(text_of(cell)[:1].isdigit() for cell in rows[-1][1]):
        rows.pop()
    found = _header_in(rows, may_be_marked=layout.first_age is None)
    if found is None and layout.first_age is not None and rows:
        rows = [row for row in rows if text_of(row[1][0])[:1].isdigit()] or rows
        width = comments.last_filled(rows)
        header = ["year", *(str(layout.first_age + i) for i in range(width))]
        return header, comments.rows_without_comments(rows, len(header), (), source)
    if found is None or found[0] + 1 == len(rows):
        raise InputError(
            f"{source}: no table found. It needs a header row with a 'year' column, then a row "
            "for each year, with commas, semicolons or tabs between the cells."
        )
    start, header = found
    if sum(bool(re.fullmatch(r"(19|20)\d\d", name)) for name in header) > 2:
        raise InputError(f"{source}: the years run across the top. Give each year a row.")
    body = [row for row in rows[start + 1 :] if row[1] != rows[start][1]]
    header = comments.header_without_comment(header, body)
    width = max(i for i, name in enumerate(header) if name) + 1
    with_names = [i for i, name in enumerate(header) if _holds_names(name, i, body)]
    if not (body := comments.rows_without_comments(body, width, with_names, source)):
        raise InputError(f"{source}: there is no row below the header. Add one for each year.")
    keyed = {*_YEAR, "age"} & {label(name) for name in header}
    if not _YEAR & set(map(label, header)):
        header = ["year" if label(name) == "time" else name for name in header]
    if not keyed and "year" not in header and header[0] == "" and body[0][1][0] != "":
        header[0] = "year"  # the empty corner above row names
    return header, body


def _holds_names(name: str, position: int, body: list[Row]) -> bool:
    """A column such as `index` or `survey` may hold either the names of series or their values."""
    if label(name) not in _LONG - {"age", "length"}:
        return label(name) in _NOTES
    rows = [cells for _, cells in body if position == 0 or not comments.is_comment(cells[0])]
    return _are_names([cells[position] for cells in rows if position < len(cells)])


def _are_names(cells: list[Cell]) -> bool:
    """A few words among many different numbers are slips in a column of values."""
    texts = [text for text in map(text_of, cells) if not is_missing(text)]
    names = [text for text in texts if comments.is_name(text)]
    return len(names) > len(set(texts) - set(names))


def _columns(header: list[str], body: list[Row], source: str) -> dict[str, list[Cell]]:
    """Cells by column name, without notes, empty margins and row numbers."""
    width = max(i for i, name in enumerate(header) if name) + 1
    for line, cells in body:
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"{source}, row {line}: more cells than the header has names. Name the column, "
                "or quote numbers that hold the delimiter."
            )
    columns: dict[str, list[Cell]] = {}
    for position, name in enumerate(header[:width]):
        cells = [row[position] if position < len(row) else "" for _, row in body]
        if not name and position > 0 and any(cell != "" for cell in cells):
            raise InputError(f"{source}: column {position + 1} has values but no name. Name it.")
        if name and label(name) not in _NOTES:
            name = "year" if label(name) in _YEAR else name
            if label(name) in map(label, columns):
                raise InputError(f"{source}: the column '{name}' appears twice. Keep one.")
            columns[name] = cells
    return columns


def _renamed(cells: list[Cell], names: dict[str, str]) -> list[Cell]:
    """Names that differ only in letter case go by that, or by their order if the case is lost."""

    def letters(cell: Cell) -> str:
        return re.sub(r"[\W_]", "", text_of(cell)).casefold()

    found: dict[int, str] = {}
    for old, new in names.items():
        alike = [i for i, c in enumerate(cells) if letters(c) == letters(old) and i not in found]
        exact = [i for i in alike if cells[i] == old]
        found |= dict.fromkeys((exact or alike)[:1], new)
    return [found.get(i, cell) for i, cell in enumerate(cells)]


def _interpret(rows: list[Row], source: str, layout: Layout, has_times: bool = False) -> Table:
    if layout.rename:
        rows = [
            (line, cells if text_of(cells[0])[:1].isdigit() else _renamed(cells, layout.rename))
            for line, cells in rows
        ]
    header, body = _find_header(rows, source, layout)
    columns = _columns(header, body, source)
    lines = [line for line, _ in body]
    years: list[Any] = [ALL_YEARS] * len(lines)
    if "year" in columns:
        years = _years(columns.pop("year"), lines, source, has_times)
    key = next((name for name in columns if label(name) in _LONG), None)
    if key is not None and label(key) != "age" and label(key) != "length":
        key = key if _are_names(columns[key]) and len(columns) > 1 else None
    groups = [text_of(cell) for cell in columns.pop(key)] if key else None
    values = _numbers(columns, lines, source, layout)
    if not values:
        raise InputError(f"{source}: there is no column of values. Add one.")
    frame = pd.DataFrame(values, pd.Index(years, name="year"))
    if groups is not None:
        frame = _widen(frame, groups, lines, source)
    elif not layout.samples:
        _refuse_repeats([(year,) for year in years], lines, source)
    frame = frame.sort_index(kind="stable")
    return Table(frame, source, dict(zip(years, lines, strict=True)), tuple(layout.spare))


def _years(cells: list[Cell], lines: list[int], source: str, has_times: bool) -> list[float]:
    cure = "a year or a decimal time, such as 1990.5" if has_times else "a whole number"
    years = []
    for cell, line in zip(cells, lines, strict=True):
        readings = [parse_number(text_of(cell), mark) for mark in ".,"]
        possible = [r for r in readings if r is not None and 0 <= r <= 9999]
        possible = [r for r in possible if has_times or r.is_integer()]
        if not possible:
            raise InputError(
                f"{source}, row {line}, column 'year': '{text_of(cell)}' is not a year. Write "
                f"{cure}, and remove rows of units or totals."
            )
        time = max(possible)
        years.append(int(time) if time.is_integer() else time)
    return years


def _numbers(
    columns: dict[str, list[Cell]], lines: list[int], source: str, layout: Layout
) -> dict[str, list[float]]:
    def place(line: int, name: str) -> str:
        return f"{source}, row {line}, column '{name}'"

    texts = [
        [(place(line, name), c) for line, c in zip(lines, cells, strict=True) if isinstance(c, str)]
        for name, cells in columns.items()
    ]
    mark = decimal_mark(texts, layout.decimal)

    def number(cell: Cell, line: int, name: str) -> float:
        if isinstance(cell, str) and is_missing(cell):
            return math.nan
        value = parse_number(cell, mark) if isinstance(cell, str) else cell
        if value is None or not math.isfinite(value):
            raise InputError(
                f"{place(line, name)}: '{cell}' is not a number. Correct it, or leave the cell "
                "empty if the value is missing."
            )
        if value in layout.missing:
            return math.nan
        if layout.signed and re.fullmatch(r"-99+(\.9+)?", f"{value:g}"):
            raise InputError(
                f"{place(line, name)}: {value:g} looks like a mark for a missing value. Leave the "
                "cell empty if it is, and otherwise give the column in another unit."
            )
        if value < 0 and not layout.signed:
            raise InputError(
                f"{place(line, name)}: {value:g} is negative. If it marks a missing value, leave "
                f"the cell empty. In a model folder, missing = [{value:g}] in the file's [data] "
                "entry serves too."
            )
        return value

    return {
        name: [number(cell, line, name) for cell, line in zip(cells, lines, strict=True)]
        for name, cells in columns.items()
    }


def _refuse_repeats(keys: list[tuple[object, ...]], lines: list[int], source: str) -> None:
    seen: dict[tuple[object, ...], int] = {}
    for key, line in zip(keys, lines, strict=True):
        if key in seen:
            if key == (ALL_YEARS,):
                raise InputError(f"{source}, row {line}: several rows need a 'year' column.")
            raise InputError(
                f"{source}, row {line}, column 'year': {', '.join(map(str, key))} repeats "
                f"row {seen[key]}. Keep one of them."
            )
        seen[key] = line


def _widen(frame: pd.DataFrame, groups: list[str], lines: list[int], source: str) -> pd.DataFrame:
    """A long table as a column for each group; a column such as `cv` becomes `<group>_cv`."""
    errors = [name for name in frame.columns if (found := error_kind(name)) and not found[1]]
    measures = [name for name in frame.columns if name not in errors]
    if len(measures) != 1:
        raise InputError(
            f"{source}: a long table has one column of values and perhaps 'cv' or 'se', not "
            f"{', '.join(frame.columns)}. Put each quantity in its own file."
        )
    if "" in groups:
        raise InputError(f"{source}, row {lines[groups.index('')]}: the row has no name or age.")
    comments.require_plain_names(groups, lines, source)
    spelling = {label(group): group for group in reversed(groups)}
    check_limit("columns", len(spelling), source)
    names = [spelling[label(group)] for group in groups]
    _refuse_repeats(list(zip(frame.index, names, strict=True)), lines, source)
    wide = {}
    for name in dict.fromkeys(names):
        rows = frame[np.array(names) == name]
        for column in frame.columns:
            wide[name if column in measures else f"{name}_{label(column)}"] = rows[column]
    return pd.DataFrame(wide)
