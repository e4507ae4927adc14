"""The public entry: check the options, and hand the file to its format's reader."""

import os
from pathlib import Path

import pandas as pd

from pysmcure.errors import FileError, LimitError, OptionError, check_choice
from pysmcure.inputs.files.decoding import check_encoding, to_utf8
from pysmcure.inputs.files.delimited import check_separator, read_delimited
from pysmcure.inputs.files.parquet import read_parquet
from pysmcure.inputs.files.r_objects import read_r
from pysmcure.inputs.files.refusals import option
from pysmcure.inputs.files.source import Format, load_source
from pysmcure.inputs.files.statistical import read_statistical
from pysmcure.inputs.files.workbook import read_workbook


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a data file, as it was saved, into a DataFrame.

    Reads CSV and its relatives, Excel workbooks, R's rds and rda, Stata, SPSS,
    SAS and Parquet, also when compressed. The format is told from the content. The options are
    needed only when the file is ambiguous, and a message then names the one to give.

    Parameters
    ----------
    path : str or path-like
        A file on this computer.
    encoding : str, optional
        The encoding of text in a file that does not mark it, such as ``"cp1250"``.
    sep : str, optional
        The character between the fields of a text file. ``" "`` stands for any run of spaces;
        ``"tab"`` and ``"space"`` are understood.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text. The other one then groups thousands.
    sheet : str, optional
        The name of the worksheet, or of the data frame in an R file, if there are several.

    Returns
    -------
    pandas.DataFrame
        Rows are numbered from 0. R factors and columns with value labels are Categoricals, and
        ``attrs["value_labels"]`` maps each labelled column to ``{label: code}``.

    Raises
    ------
    FileError
        If the file is missing, damaged or ambiguous.
    LimitError
        If it has too many bytes, rows or columns.

    Warns
    -----
    DataWarning
        If lines are left out, an encoding is guessed, or a column of numbers holds other entries.
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be the name of a file, not a {type(path).__name__}.")
    check_choice("decimal", decimal, [None, ".", ","])
    check_encoding(encoding)
    sep = check_separator(sep)
    sheet = None if sheet is None else str(sheet)
    try:
        source = load_source(Path(os.path.expanduser(os.fsdecode(path))))
        if source.format is Format.WORKBOOK:
            return read_workbook(source.data, sheet, decimal)
        if source.format is Format.R:
            return read_r(source.data, sheet, encoding)
        if sheet is not None:
            raise FileError(
                f"It is a {source.format.value} file, which holds one table. "
                f"Leave out {option('sheet', sheet)}."
            )
        if source.format is Format.TEXT:
            return read_delimited(to_utf8(source.data, encoding), sep, decimal)
        if source.format is Format.PARQUET:
            return read_parquet(source.data)
        return read_statistical(source, encoding)
    except (FileError, LimitError) as error:
        raise type(error)(f"Cannot read {os.fsdecode(path)!r}. {error}") from error.__cause__
