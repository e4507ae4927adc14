"""Where the public data, the paper's tables and the reference values are found."""

import os
from pathlib import Path

import pandas as pd

from pysmcure.inputs.files.regular import EXACT_FLOATS

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("PYSMCURE_SHARED", ROOT.parent / "shared"))


def public_data(name: str) -> pd.DataFrame:
    """Read e1684, bmt or prostate without the reader under test. A missing file is an error."""
    return pd.read_csv(SHARED / "data" / f"{name}.csv", **EXACT_FLOATS)
