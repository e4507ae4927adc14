"""Finishing a table from a format that stores its columns' types and value labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysmcure.errors import DataWarning, FileError, listing, warn
from pysmcure.inputs.files.cells import tidy
from pysmcure.inputs.files.columns import Column, Places, warn_of_odd_entries
from pysmcure.inputs.files.names import column_names

Labels = Mapping[Any, str]  # from code to label


def stored_table(
    header: Sequence[str], columns: Sequence[Any], labels: Mapping[str, Labels]
) -> pd.DataFrame:
    """Tidy names and text, and turn labelled columns into Categoricals."""
    if not columns or not len(columns[0]):
        raise FileError("It has no rows of data. Save the table again.")
    table, value_labels = {}, {}
    for given, name, values in zip(header, column_names(header), columns, strict=True):
        column = pd.Series(values, name=name, copy=False).reset_index(drop=True)
        kind = pd.api.types.infer_dtype(column)
        if kind == "string":
            column = _tidy_strings(column, labelled=given in labels)
        elif column.dtype == object:
            column = _from_objects(column, kind)
        levels = _levels(column, labels[given]) if given in labels else {}
        if levels:
            if kind != "string":
                value_labels[name] = {label: code for code, label in levels.items()}
            column = column.map(levels).astype(pd.CategoricalDtype(list(levels.values())))
        table[name] = column
    frame = pd.DataFrame(table, copy=False)
    if value_labels:
        frame.attrs["value_labels"] = value_labels
    return frame


def _tidy_strings(strings: pd.Series, labelled: bool) -> pd.Series:
    """Trim text. It stays text, as its author stored it, and only a blank is missing."""
    places = Places("row", range(1, len(strings) + 1))
    column = Column(str(strings.name), strings, places, missing=frozenset([""]))
    if column.numeric and not labelled:
        warn_of_odd_entries(column, ".")
    return pd.Series(column.spread(column.entries, object, np.nan), name=strings.name)


def _from_objects(column: pd.Series, kind: str) -> pd.Series:
    """Give a proper type to the numbers and booleans that libraries return as Python objects."""
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return column.astype(float)
    return column.astype("boolean") if kind == "boolean" else column


def _levels(column: pd.Series, labels: Labels) -> dict[Any, str]:
    """Return the label of each code that occurs, in code order; nothing for a measurement."""
    codes = [
        int(code) if isinstance(code, float) and code.is_integer() else code
        for code in sorted(column.dropna().unique().tolist())
    ]
    named = {code: tidy(labels[code]) for code in codes if labels.get(code, "").strip()}
    unnamed = [code for code in codes if code not in named]
    if not named:
        return {}
    if len(named) <= len(unnamed) and not isinstance(codes[0], str):
        meanings = ", ".join(f"{code} = {label!r}" for code, label in list(named.items())[:6])
        warn(
            f"Column {column.name!r} has labels for only some of its values ({meanings}; in "
            f"{column.isin(list(named)).sum():,} of {len(column):,} rows), so all are read as "
            "numbers. If a label means that the value is unknown, make those values missing.",
            DataWarning,
        )
        return {}
    if unnamed:
        warn(
            f"Column {column.name!r} has no label for {listing(unnamed)}. Each such value is a "
            "level of its own; label it, or make it missing.",
            DataWarning,
        )
    levels = {code: named.get(code, str(code)) for code in codes}
    uses = Counter(levels.values())
    return {
        code: label if uses[label] == 1 else f"{label} ({code})" for code, label in levels.items()
    }
