"""The cells of an xlsx workbook's sheet."""

import io
import re
import zipfile
from typing import Any

from bayeshom.errors import InputError, check_limit, look_up
from bayeshom.io.cells import Grid, Row, add_unless_empty, as_cell, text_of
from bayeshom.io.numbers import is_number
from bayeshom.parallel import ignoring_warnings


def read_workbook(raw: bytes, where: str, sheet: str | None) -> Grid:
    """Without a name, the one sheet that holds data."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            check_limit("bytes in an unpacked workbook", unpacked, where)
            about = b"".join(archive.read(n) for n in archive.namelist() if n == "xl/workbook.xml")
        with ignoring_warnings():  # about styles, which we do not read
            as_typed, as_stored = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only_values)
                for only_values in (False, True)
            )
            name = _chosen({page.title: page for page in as_typed.worksheets}, sheet, where)
            has_several = len(as_typed.worksheets) > 1
            place = f"{where} (sheet {name})" if has_several else where
            awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', about))
            rows = _rows(as_stored[name], place)
            _require_values(as_typed[name], as_stored[name], awaits_calculation, place)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(f"{where}: a damaged workbook ({error}). Save it again.") from None
    return Grid(rows, name if has_several else "")


def _rows(page: Any, where: str) -> list[Row]:
    page.reset_dimensions()
    rows: list[Row] = []
    total = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        total += len(values)
        check_limit("cells", total + line, where)
        add_unless_empty(rows, line, [as_cell(value) for value in values], where)
    return rows


def _holds_data(rows: list[Row]) -> bool:
    """Notes may hold a year or a version, but hardly several rows of several numbers."""

    def count_numbers(row: Row) -> int:
        return sum(is_number(text) or text.startswith("=") for text in map(text_of, row[1]))

    return sum(count_numbers(row) > 1 for row in rows) > 1


def _chosen(pages: dict[str, Any], sheet: str | None, where: str) -> str:
    if sheet is not None:
        return look_up("sheet", sheet, {name: name for name in pages}, where)
    if len(pages) == 1:
        return next(iter(pages))
    filled = {name: rows for name, page in pages.items() if (rows := _rows(page, where))}
    names = [name for name, rows in filled.items() if _holds_data(rows)] or list(filled)
    if len(names) > 1:
        raise InputError(
            f"{where}: several sheets hold data ({', '.join(names)}). Name one: with --sheet, "
            '--index-sheet or --errors-sheet for init, or with sheet = "..." in its [data] entry.'
        )
    return (names or list(pages))[0]


def _require_values(as_typed: Any, as_stored: Any, awaits_calculation: bool, where: str) -> None:
    """A program that writes formulas without working them out stores nothing for them, or zero."""
    as_typed.reset_dimensions()
    results = [
        (typed.coordinate, stored)
        for rows in zip(as_typed.iter_rows(), as_stored.iter_rows(), strict=True)
        for typed, stored in zip(*rows, strict=True)
        if typed.data_type == "f"
    ]
    # A formula that gives empty text has a stored value, and its type says so.
    absent = [at for at, stored in results if stored.value is None and stored.data_type != "str"]
    if awaits_calculation and all(stored.value == 0 for _, stored in results):
        absent = [at for at, _ in results]
    if absent:
        raise InputError(
            f"{where}, cell {absent[0]}: the formula has no stored value. Open the workbook in a "
            "spreadsheet program and save it, or paste the values in place of the formulas."
        )
