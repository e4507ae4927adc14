"""Finding the table among rows of cells: its header, and the titles and notes around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysmcure.errors import DataWarning, FileError, listing, warn
from pysmcure.inputs.files.cells import BOUND, MISSING, Cell, is_number, is_text, tidy
from pysmcure.inputs.files.columns import Column, Places, typed_columns
from pysmcure.inputs.files.names import assemble, column_names
from pysmcure.inputs.files.refusals import check_shape, excerpt, numbered, option

Row = Sequence[Cell]

HEAD_ROWS = 200
_SUMMARY = re.compile(r"(grand )?totals?:?|(sum|mean|average|median|sd|min|max|count):?", re.I)


@dataclass(frozen=True)
class Layout:
    """What the first rows show: the usual row length, the numeric columns, the header's row."""

    width: int
    numeric: list[int]
    header: int
    has_names: bool

    def measurements(self, row: Row) -> list[Cell]:
        """Return a row's tidy cells in the numeric columns."""
        return [tidy(row[position]) for position in self.numeric if position < len(row)]

    def is_units(self, row: Row) -> bool:
        """Tell whether the row under the header describes the numeric columns."""
        cells = [str(cell) for cell in self.measurements(row) if cell not in MISSING]
        return len(cells) >= 2 and not any(is_number(cell) or BOUND.match(cell) for cell in cells)

    def is_note(self, row: Row) -> bool:
        """Tell whether a last row is a remark, and not a subject."""
        cells = _filled(row)
        if not cells or not is_text(cells[0]) or self.width == 1:
            return False
        if len(row) < self.width:
            return True
        if any(map(is_number, cells)) or not any(char.isalpha() for char in str(cells[0])):
            return False
        if len(row) > self.width:
            return True
        misplaced = any(map(is_text, self.measurements(row)))
        sentence = len(cells) == 1 and " " in str(cells[0]) and self.width > 2
        return sentence or (misplaced and 2 * len(cells) <= self.width)


def is_summary(row: Row) -> bool:
    """Tell whether a row starts with a word such as 'Total'."""
    return any(_SUMMARY.fullmatch(str(cell)) for cell in _filled(row)[:1])


def is_blank(row: Row) -> bool:
    """Tell whether a row holds nothing but spaces."""
    return all(tidy(cell) == "" for cell in row)


def usual_length(rows: Sequence[Row]) -> int:
    """Return the commonest row length. Lone cells, often titles and notes, count for half."""
    counts = Counter(map(len, reversed(rows)))
    return max(counts, key=lambda length: counts[length] * min(length, 2), default=0)


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in map(tidy, row) if cell != ""]


def find_layout(rows: Sequence[Row]) -> Layout:
    """Work out the layout from the first rows that are not blank."""
    head = [[tidy(cell) for cell in row] for row in rows[:HEAD_ROWS]]
    width = usual_length(head)
    check_shape(0, width)
    # The later half is past any title.
    full = [row for row in head if len(row) == width]
    numeric, used = [], 0
    for position, cells in enumerate(zip(*full[len(full) // 2 :], strict=True)):
        used += any(cell != "" for cell in cells)
        if sum(map(is_number, cells)) > sum(map(is_text, cells)):
            numeric.append(position)

    candidates: list[int] = []  # rows of names above the first subject
    wide = [at for at, row in enumerate(head) if 2 * len(_filled(row)) >= used]
    for at in wide:
        # Aligned on the right, because R writes no name above its row names.
        row = [""] * (len(head[at]) == width - 1) + head[at]
        cells = tuple(row[position] for position in numeric if position < len(row))
        numbers, texts = sum(map(is_number, cells)), sum(map(is_text, cells))
        if numbers > texts and 2 * len(_filled(row)) > used:
            if not candidates and not texts and (at == wide[0] or _is_title(head[wide[0]])):
                return Layout(width, numeric, at, has_names=False)
            break
        if texts:
            candidates.append(at)
    if candidates:
        header = max(candidates, key=lambda at: _header_rank(head[at], width))
    else:
        header = next((at for at in wide if width == 1 or not _is_title(head[at])), 0)
    return Layout(width, numeric, header, has_names=True)


def _is_title(row: Row) -> bool:
    return len(_filled(row)) == 1 and row[0] != ""


def _header_rank(row: Row, width: int) -> tuple[bool, int, bool]:
    """Prefer a row that fits the table, has the most names, and is unlike 'Exported:,today'."""
    names = set(filter(is_text, row))
    return len(names) <= width, len(names), not re.search(r"^#|:$", str(row[0]))


def table_from_rows(
    rows: Sequence[Row],
    places: Places,
    decimal: str | None,
    *,
    point_usual: bool = False,
    row_names_possible: bool = False,
) -> pd.DataFrame:
    """Find the table among rows that are not blank, and give its columns their types."""
    if not rows:
        raise FileError("It is empty. Save the table again.")
    layout = find_layout(rows)
    header: list[Cell] = [""] * layout.width
    if layout.has_names:
        header = [tidy(cell) for cell in rows[layout.header]]
    kept = _subject_rows(rows, layout, header, places)
    if not kept:
        raise FileError(
            f"It has no rows of data below {excerpt(' '.join(map(str, _filled(header))))!r}. "
            "Save the table again."
        )
    body = [rows[at] for at in kept]
    places = Places(places.unit, [places.numbers[at] for at in kept])
    header = _align_header(header, body, places, row_names_possible)
    names = column_names(header)
    if not layout.has_names:
        warn(
            f"The file has no header: {places.unit} {places.numbers[0]} already holds numbers. "
            f"The columns are named {listing(names)}. Use these names, or add a row of names.",
            DataWarning,
        )
    cells = np.array(body, dtype=object)
    columns = [Column(name, cells[:, at], places) for at, name in enumerate(names)]
    return assemble(header, names, typed_columns(columns, decimal, point_usual))


def _subject_rows(rows: Sequence[Row], layout: Layout, header: Row, places: Places) -> list[int]:
    """Return the positions of the rows of data, and say which other lines are left out."""
    kept = [
        at
        for at in range(layout.header + layout.has_names, len(rows))
        if tidy(rows[at][0]) != header[0] or [tidy(cell) for cell in rows[at]] != header
    ]
    units = [kept.pop(0)] if len(kept) > 1 and layout.is_units(rows[kept[0]]) else []
    notes: list[int] = []
    while len(kept) > 1 and (layout.is_note(rows[kept[-1]]) or _is_total(rows, kept)):
        notes.append(kept.pop())
    for left_out, kind in (units, "units"), (notes[::-1], "notes or totals"):
        if left_out:
            lines = numbered(places.unit, [places.numbers[at] for at in left_out])
            shown = excerpt(" ".join(map(str, _filled(rows[left_out[0]]))))
            warn(
                f"Left out {lines} ({shown!r}) as {kind}. Delete what is not a subject's row "
                "from the file, and complete what is.",
                DataWarning,
            )
    return kept


def _is_total(rows: Sequence[Row], kept: Sequence[int]) -> bool:
    """Tell a last row of totals from a subject whose resection, like others', was 'total'."""
    last = rows[kept[-1]]
    if not is_summary(last):
        return False
    word = next(cell for cell in last if tidy(cell) != "")
    return not any(word in rows[at] for at in kept[:-1])


def _align_header(
    header: list[Cell], body: Sequence[Row], places: Places, row_names_possible: bool
) -> list[Cell]:
    """Return one name for each field, or refuse rows whose fields cannot be matched to names."""
    width = usual_length(body)
    check_shape(len(body), width)
    if width < len(header) and is_blank(header[width:]):
        header = header[:width]
    elif width > len(header) and all(is_blank(row[len(header) :]) for row in body):
        header = [*header, *[""] * (width - len(header))]
    elif width == len(header) + 1 and row_names_possible:
        firsts = {str(row[0]) for row in body}
        if len(firsts) == len(body) and all(name.isdigit() or is_text(name) for name in firsts):
            header = ["", *header]
    ragged = [at for at, row in enumerate(body) if len(row) != len(header)]
    if ragged:
        others = f" In all, {len(ragged):,} lines differ." if len(ragged) > 1 else ""
        raise FileError(
            f"Line {places.numbers[ragged[0]]} has {len(body[ragged[0]])} fields "
            f"({listing(excerpt(str(cell)) for cell in body[ragged[0]])}), but the header has "
            f"{len(header)}.{others} Give each line one field a column, and put quotes around a "
            f"field that holds the separator; or name the separator, as in {option('sep', ';')}."
        )
    return header
