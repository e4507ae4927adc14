"""Reading the analyst's own file into a table."""

import os

import pandas as pd

from pysmcure.errors import FileError


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV file into a DataFrame."""
    try:
        return pd.read_csv(
            path,
            encoding=encoding,
            sep=sep or ",",
            decimal=decimal or ".",
            float_precision="round_trip",
        )
    except (OSError, ValueError) as error:
        raise FileError(f"Cannot read {os.fspath(path)!r}: {error}") from error
