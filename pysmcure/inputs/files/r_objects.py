"""R's rds and rda files.

rdata parses them. Only the chosen data frame is converted, so the functions and fitted models in
a saved workspace do no harm.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pysmcure.errors import DataWarning, FileError, listing, warn
from pysmcure.inputs.files.refusals import check_shape, choose_table, damage_reported, option
from pysmcure.inputs.files.stored import stored_table

_LATIN1_FLAG, _UTF8_FLAG = 1 << 2, 1 << 3
_SECONDS = {"Date": 86_400, "POSIXct": 1}


def read_r(data: bytes, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    """Read the named data frame, or the only one."""
    with damage_reported("R"):
        parsed = _parse(data)
        converter = _Converter(encoding or parsed.extra.encoding or "utf-8")
        frames = converter.data_frames(parsed.object)
        return converter.table(frames[choose_table(list(frames), sheet, "data frame")])


def _parse(data: bytes) -> Any:
    from rdata import parser

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:
            check_shape(int(state.value[0]), 0)
            return expand(state)

        return checked

    # R stores 1:n in a few bytes, whatever n is.
    expanders = {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata's remarks on file extensions
        return parser.parse_data(data, altrep_constructor_dict=expanders)


class _Converter:
    """Turns rdata's parse tree into pandas objects. `encoding` is for unmarked strings."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def data_frames(self, root: Any) -> dict[str, Any]:
        """Find the data frames in a workspace, in a named list, or alone."""
        if self._is_frame(root):
            return {"data": root}
        objects = self._pairs(root)
        if root.info.type.name == "VEC":
            objects = dict(zip(self._attribute(root, "names"), root.value, strict=False))
        return {name: node for name, node in objects.items() if self._is_frame(node)}

    def table(self, frame: Any) -> pd.DataFrame:
        """Convert a data frame, without its row names."""
        row_names = self._attribute(frame, "row.names")
        counted = len(row_names) == 2 and row_names[0] is np.ma.masked  # R's c(NA, -rows)
        rows = abs(int(row_names[1])) if counted else len(row_names)
        check_shape(rows, len(frame.value))
        names, columns, labels, nested = [], [], {}, []
        for name, node in zip(self._attribute(frame, "names"), frame.value, strict=True):
            if node.info.type.name not in ("LGL", "INT", "REAL", "STR") or len(node.value) != rows:
                nested.append(name)
                continue
            names.append(name or "")
            columns.append(self._column(node))
            if "haven_labelled" in self._attribute(node, "class"):
                labels[name] = self._value_labels(node)
        if nested:
            warn(
                f"Left out {listing(nested)}: a list or matrix, such as a Surv object, is not one "
                "column. To use it, store its parts as columns.",
                DataWarning,
            )
        return stored_table(names, columns, labels)

    def _column(self, node: Any) -> Any:
        classes = self._attribute(node, "class")
        values = self._values(node)
        if "factor" in classes:
            # A level may itself be NA, which pandas does not allow.
            levels = pd.Categorical(names := self._attribute(node, "levels"))
            order = list(dict.fromkeys(name for name in names if name is not None))
            levels = levels.set_categories(order, ordered="ordered" in classes)
            return levels.take(np.ma.filled(values, 0) - 1, allow_fill=True)
        if node.info.type.name == "STR":
            values = np.array(values, dtype=object)
        elif "integer64" in classes:
            values = np.ma.masked_equal(values.view(np.int64), np.iinfo(np.int64).min)
        if np.ma.is_masked(values):
            if values.dtype == bool:
                return pd.arrays.BooleanArray(values.data, values.mask)
            values = values.astype(float).filled(np.nan)
        values = np.asarray(values)
        if values.dtype.kind == "f":  # R's NA is a signalling NaN, on which NumPy warns
            values = np.where(np.isnan(values), np.nan, values)
        column = pd.Series(values.astype(np.int64) if values.dtype.kind == "i" else values)
        for kind, seconds in _SECONDS.items():
            if kind in classes:
                return pd.to_datetime(column * seconds, unit="s", errors="coerce")
        # haven keeps SPSS's user-defined missing values in these attributes.
        missing = column.isin(self._attribute(node, "na_values"))
        if len(bounds := self._attribute(node, "na_range")):
            missing |= column.between(*bounds)
        return column.mask(missing)

    def _value_labels(self, node: Any) -> dict[Any, str]:
        labels = self._pairs(node.attributes).get("labels")
        if labels is None:
            return {}
        return dict(zip(self._values(labels), self._attribute(labels, "names"), strict=True))

    def _is_frame(self, node: Any) -> bool:
        return node.info.type.name == "VEC" and "data.frame" in self._attribute(node, "class")

    def _attribute(self, node: Any, name: str) -> Any:
        found = self._pairs(node.attributes).get(name)
        return [] if found is None else self._values(found)

    def _pairs(self, node: Any) -> dict[str, Any]:
        """Unroll a pairlist, in which R keeps attributes and a workspace's objects."""
        pairs = {}
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            pairs[self._text(symbol.value)], node = node.value
        return pairs

    def _values(self, node: Any) -> Any:
        if node.info.type.name == "STR":
            return [self._text(string) for string in node.value]
        return node.value

    def _text(self, string: Any) -> Any:
        if string.value is None:
            return None
        flags = string.info.gp
        marked = "utf-8" if flags & _UTF8_FLAG else "latin-1" if flags & _LATIN1_FLAG else None
        try:
            return string.value.decode(marked or self.encoding)
        except (UnicodeError, LookupError) as error:
            raise FileError(
                f"Its text {string.value[:40]!r} is not {marked or self.encoding}. "
                f"Name the encoding, as in {option('encoding', 'cp1252')}."
            ) from error
