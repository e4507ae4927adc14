"""Stata, SPSS and SAS files."""

import codecs
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pysmcure.errors import FileError, import_extra
from pysmcure.inputs.files.refusals import check_shape, damage_reported, option
from pysmcure.inputs.files.source import Format, Source
from pysmcure.inputs.files.stored import stored_table

_READERS = {
    Format.STATA: "read_dta",
    Format.SPSS: "read_sav",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
_TRANSPORT_RECORD = 80


def read_statistical(source: Source, encoding: str | None) -> pd.DataFrame:
    """Read the table. User-defined and extended missing values become missing."""
    kind = source.format.value
    pyreadstat = import_extra("pyreadstat", "formats", f"Reading a {kind} file")
    if source.path is None:  # pyreadstat needs a file
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "unpacked")
            path.write_bytes(source.data)
            return read_statistical(replace(source, path=path), encoding)
    if source.format is Format.SAS_TRANSPORT:
        _check_transport(source.data)
    read = getattr(pyreadstat, _READERS[source.format])
    iconv_name = encoding and codecs.lookup(encoding).name.replace("_", "-")
    remedy = f"If its text is at fault, name the encoding, as in {option('encoding', 'cp1252')}."
    with damage_reported(kind, remedy):
        _, about = read(str(source.path), metadataonly=True, encoding=iconv_name)
        check_shape(about.number_rows or 0, about.number_columns, cell_bytes=8)
        frame, about = read(str(source.path), dates_as_pandas_datetime=True, encoding=iconv_name)
        check_shape(*frame.shape)  # not every file states its rows
        columns = [column for _, column in frame.items()]
        return stored_table(list(frame.columns), columns, about.variable_value_labels)


def _check_transport(data: bytes) -> None:
    """Refuse what pyreadstat would misread: this format does not say how many rows it has."""
    if len(data) % _TRANSPORT_RECORD:
        raise FileError("It ends in the middle of a record, so it was cut short. Copy it again.")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise FileError("It holds more than one SAS data set. Export the one you want by itself.")
