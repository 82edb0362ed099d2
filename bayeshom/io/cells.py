"""The cells of a table before they are given a meaning, each row with its line number."""

from dataclasses import dataclass

from bayeshom.errors import check_limit

Cell = str | float
Row = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    sheet: str = ""  # which of a workbook's several sheets they are from


def as_cell(value: object) -> Cell:
    """A spreadsheet's or DataFrame's value: numbers stay numbers, the rest is text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None else str(value).strip()


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def add_unless_empty(rows: list[Row], line: int, cells: list[Cell], where: str) -> None:
    if any(cell != "" for cell in cells):
        check_limit("columns", max(i for i, cell in enumerate(cells) if cell != ""), where)
        rows.append((line, cells))
