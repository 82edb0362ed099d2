"""Where a # starts a comment in a table. Inside a name, as in "Trawl #1", it is text."""

import re
from collections.abc import Container

from bayeshom.errors import InputError
from bayeshom.io.cells import Cell, Row, text_of
from bayeshom.io.numbers import is_missing, is_number

_NUMBERED = re.compile(r"#\s*\d")  # as in "#1", which reads as "number 1"
_SPREADSHEET_ERROR = re.compile(r"#\S+[!?]|#{3,}")  # such as #REF!, in any language
_REMARK = re.compile(r"\s+#\s+[^\d\s].*")


def is_comment(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("#") and not is_missing(cell)


def is_name(text: str) -> bool:
    """Neither a value nor a comment, nor a value with a comment after it."""
    value = text_of(_value_in(text))
    return not (is_number(value) or is_missing(value))


def last_filled(rows: list[Row]) -> int:
    """The position of the last column that has anything but comments."""
    last = 0
    for _, cells in rows:
        for position, cell in enumerate(cells):
            if is_comment(cell) and not _NUMBERED.match(text_of(cell)):
                break
            if cell != "":
                last = max(last, position)
            if _is_value_with_comment(cell):
                break
    return last


def header_without_comment(header: list[str], body: list[Row]) -> list[str]:
    """A comment may follow the last name. A name that starts with # has values below it."""
    last = last_filled(body)
    for position, name in enumerate(header):
        if position > last and is_comment(name):
            return header[:position]
        is_only_mark = not any("#" in earlier for earlier in header[:position])
        if position >= last and is_only_mark and _REMARK.search(name):
            return [*header[:position], _REMARK.sub("", name)]
    return header


def _is_value_with_comment(cell: Cell) -> bool:
    value, mark, _ = text_of(cell).partition("#")
    value = value.strip()
    return bool(mark and value) and (is_number(value) or is_missing(value))


def _value_in(cell: Cell) -> Cell:
    """A spreadsheet's error, such as #REF! or ####, is no comment: it stays, and is refused."""
    if _is_value_with_comment(cell) or re.match(r"#(\s|$)", text_of(cell)):
        return text_of(cell).partition("#")[0].strip()
    return cell


def rows_without_comments(
    body: list[Row], width: int, with_names: Container[int], source: str
) -> list[Row]:
    """`with_names` has the positions of the columns that hold text, in a table of that width."""
    first_cells = {cells[0] for _, cells in body}
    rows = []
    for line, cells in body:
        if _SPREADSHEET_ERROR.fullmatch(text_of(cells[0])) and any(cells[1:]):
            rows.append((line, cells))  # for the reader to refuse
            continue
        if is_comment(cells[0]) and not (0 in with_names and _is_named(cells, first_cells)):
            continue
        if is_comment(cells[0]) and not _NUMBERED.match(text_of(cells[0])):
            raise InputError(
                f"{source}, row {line}: '{cells[0]}' could be a name, or could start a comment. "
                "Take the # from the name, or delete the row."
            )
        own = [c if at in with_names else _value_in(c) for at, c in enumerate(cells[:width])]
        beyond = [cell for cell in cells[width:] if cell != ""]
        if own == cells[:width] and beyond and not is_comment(beyond[0]):
            own = cells  # too many cells, which is for the reader to refuse
        if any(cell != "" for cell in own):
            rows.append((line, own))
    return rows


def _is_named(cells: list[Cell], first_cells: Container[Cell]) -> bool:
    """Whether a row that starts with # has data under a name that no other row has without it."""
    has_data = len(cells) > 1 and is_number(text_of(cells[1]))
    return has_data and text_of(cells[0]).lstrip("# ") not in first_cells


def require_plain_names(names: list[str], lines: list[int], source: str) -> None:
    """Beside rows of "Trawl", one of "Trawl # revised" may or may not be the same series."""
    distinct = set(names)
    for name, line in zip(names, lines, strict=True):
        stem, mark, rest = name.partition("#")
        if mark and stem.strip() in distinct and not _NUMBERED.match(mark + rest):
            raise InputError(
                f"{source}, row {line}: '{name}' could be a series of its own, or '{stem.strip()}' "
                "with a comment. Rename it, or move the comment to a column 'notes'."
            )
