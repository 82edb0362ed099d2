"""A CSV, TSV or xlsx file as rows of cells, each row with its line number."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path

from bayeshom.errors import InputError, check_limit, look_up
from bayeshom.io.numbers import is_missing, is_number
from bayeshom.io.text import read_bytes, read_text

Cell = str | float
Row = tuple[int, list[Cell]]
_COMMENT = re.compile(r"(?:^|(?<=[\s,;]))#(?!N/A|DIV/0|VALUE|REF|NUM|NAME|##).*", re.I)


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    delimiter: str = ""


def read_grid(path: Path, sheet: str | None = None) -> Grid:
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return Grid(_read_workbook(raw, path, sheet))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old Excel workbook. Save it as .xlsx or CSV.")
    lines = read_text(path).split("\n")
    check_limit("rows", len(lines), str(path))
    lines = [line if re.search('"[^"]*#[^"]*"', line) else _COMMENT.sub("", line) for line in lines]
    try:
        sample = [line for line in lines if line.strip()][:200]
        delimiter = max("\t;,| ", key=lambda d: _numeric_rows(sample, d))
        return Grid(_split(lines, delimiter, str(path)), delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Look for an unclosed quote.") from None


def _split(lines: list[str], delimiter: str, where: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    total = 0
    for cells in reader:
        total += len(cells)
        check_limit("cells", total, where)
        _keep(rows, reader.line_num, [cell.strip() for cell in cells], where)
    return rows


def _keep(rows: list[Row], line: int, cells: list[Cell], where: str) -> None:
    if any(cell != "" for cell in cells):
        check_limit("columns", max(i for i, cell in enumerate(cells) if cell != ""), where)
        rows.append((line, cells))


def _numeric_rows(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How well a delimiter explains the lines: rows of numbers first, then rows with a number."""
    whole = partial = 0
    for line in lines:
        cells = [c.strip() for c in next(csv.reader([line], delimiter=delimiter), [])]
        numbers = [is_number(cell) for cell in cells]
        if len(cells) > 1 and any(numbers):
            partial += not any(mark in line for mark in "\t;" if mark != delimiter)
            whole += all(n or is_missing(c) for n, c in zip(numbers, cells, strict=True))
    return whole, partial


def _read_workbook(raw: bytes, path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        check_limit("bytes in an unpacked workbook", unpacked, str(path))
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            if sheet is not None:
                sheets = {sheet: look_up("sheet", sheet, sheets, str(path))}
            filled = {n: rows for n, page in sheets.items() if (rows := _cells(page, str(path)))}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(f"{path}: a damaged workbook ({error}). Save it again.") from None
    if len(filled) > 1:
        raise InputError(
            f"{path}: several sheets hold data ({', '.join(filled)}). "
            'Name one with sheet = "..." in its [data] entry.'
        )
    return next(iter(filled.values()), [])


def _cells(page: object, where: str) -> list[Row]:
    page.reset_dimensions()  # type: ignore[attr-defined]
    rows: list[Row] = []
    total = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):  # type: ignore[attr-defined]
        total += len(values)
        check_limit("cells", total + line, where)
        _keep(rows, line, [as_cell(value) for value in values], where)
    return rows


def as_cell(value: object) -> Cell:
    """A spreadsheet's or DataFrame's value: numbers stay numbers, the rest is text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None else _COMMENT.sub("", str(value)).strip()
