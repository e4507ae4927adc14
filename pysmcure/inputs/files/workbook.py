"""Excel workbooks."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from pysmcure import limits
from pysmcure.inputs.files.cells import Cell
from pysmcure.inputs.files.columns import Places
from pysmcure.inputs.files.layout import is_blank
from pysmcure.inputs.files.refusals import check_shape, choose_table, damage_reported
from pysmcure.inputs.files.rows import table_from_rows
from pysmcure.inputs.files.source import ZIP

_CELL_BYTES = 32  # what calamine takes for each cell of a sheet's rectangle, filled or not
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*? r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_workbook(data: bytes, sheet: str | None, decimal: str | None) -> pd.DataFrame:
    """Read the named sheet, or the only visible one that holds a table."""
    from python_calamine import CalamineWorkbook

    with damage_reported("workbook", "A password must be removed first."):
        if data.startswith(ZIP):
            _check_extents(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = book.get_sheet_by_name(choose_table(_sheets(book, sheet), sheet, "sheet of data"))
        check_shape(chosen.height - 1, chosen.width)
        first_row = (chosen.start or (0, 0))[0] + 1
        grid = chosen.to_python()
    rows = {
        number: tuple(map(_as_cell, row))
        for number, row in enumerate(grid, start=first_row)
        if not is_blank(row)  # type: ignore[arg-type]
    }
    return table_from_rows(list(rows.values()), Places("row", list(rows)), decimal)


def _sheets(book: Any, sheet: str | None) -> list[str]:
    """Name the sheets to choose from. Unasked, that leaves out hidden, empty and cover sheets."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None or len(sheets) == 1:
        return [entry.name for entry in sheets]
    visible = (entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible)
    sides = {one.name: min(one.height, one.width) for one in map(book.get_sheet_by_name, visible)}
    tables = [name for name, side in sides.items() if side > 1]
    return tables or [name for name, side in sides.items() if side]


def _as_cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else value
    return str(value)


def _check_extents(data: bytes) -> None:
    """Refuse a sheet that one far-off cell makes too large to hold."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                continue
            with archive.open(name) as member:
                stated = _DIMENSION.findall(member.read(4096))
            # The stated extent is optional, and counts cells that are only formatted.
            rows, columns = _extent(stated)
            if not stated or rows * columns * _CELL_BYTES > limits.FILE_BYTES:
                check_shape(*_extent(_FILLED_CELL.findall(archive.read(name))), _CELL_BYTES)


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    """Return the last row and column among references such as (b"AB", b"12")."""
    columns = 0
    for letters in {letters for letters, _ in cells}:
        digits = (letter - ord("A") + 1 for letter in reversed(letters))
        columns = max(columns, sum(digit * 26**place for place, digit in enumerate(digits)))
    return max((int(row) for _, row in cells), default=0), columns
