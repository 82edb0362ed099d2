"""A CSV, TSV or xlsx file as rows of cells."""

import csv
import re
from pathlib import Path

from bayeshom.errors import InputError, check_limit
from bayeshom.io.cells import Grid, Row, add_unless_empty
from bayeshom.io.numbers import is_missing, is_number
from bayeshom.io.text import read_bytes, read_text
from bayeshom.io.workbook import read_workbook


def read_grid(path: Path, sheet: str | None = None) -> Grid:
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, str(path), sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old Excel workbook. Save it as .xlsx or CSV.")
    lines = read_text(path).split("\n")
    check_limit("rows", len(lines), str(path))
    lines = [_without_stray_quotes(line) for line in lines]
    try:
        filled = [line for line in lines if line.strip()]
        sample = sorted(filled, key=lambda line: line.lstrip().startswith("#"))[:200]
        delimiter = max("\t;,| ", key=lambda d: _numeric_rows(sample, d))
        return Grid(_split(lines, delimiter, str(path)))
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Look for an unclosed quote.") from None


def _without_stray_quotes(line: str) -> str:
    """An unclosed quote in a comment would swallow the lines that follow."""
    before, mark, after = line.partition("#")
    is_stray = before.count('"') % 2 == 0 and after.count('"') % 2 == 1
    return before + mark + after.replace('"', "") if is_stray else line


def _split(lines: list[str], delimiter: str, where: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    total = 0
    for cells in reader:
        total += len(cells)
        check_limit("cells", total, where)
        add_unless_empty(rows, reader.line_num, [cell.strip() for cell in cells], where)
    return rows


def _numeric_rows(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How well a delimiter explains the lines: rows of numbers first, then rows with a number."""
    whole = partial = 0
    for line in lines:
        line = re.sub(r"(?<=\d)\s+#\s.*|^\s*#\s.*", "", line)  # what is plainly a comment
        cells = [c.strip() for c in next(csv.reader([line], delimiter=delimiter), [])]
        numbers = [is_number(cell) for cell in cells]
        if len(cells) > 1 and any(numbers):
            partial += not any(mark in line for mark in "\t;" if mark != delimiter)
            whole += all(n or is_missing(c) for n, c in zip(numbers, cells, strict=True))
    return whole, partial
