"""Parquet files."""

import io

import pandas as pd

from pysmcure.errors import import_extra
from pysmcure.inputs.files.refusals import check_bytes, check_shape, damage_reported
from pysmcure.inputs.files.stored import stored_table


def read_parquet(data: bytes) -> pd.DataFrame:
    """Read the table. A named pandas index becomes a column."""
    parquet = import_extra("pyarrow.parquet", "formats", "Reading a Parquet file")
    with damage_reported("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns, cell_bytes=8)
        check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
        frame = file.read(use_threads=False).to_pandas()
        named = [name for name in frame.index.names if name is not None and name not in frame]
        if named:
            frame = frame.reset_index(named)
        columns = [column for _, column in frame.items()]
        return stored_table([str(name) for name in frame.columns], columns, {})
