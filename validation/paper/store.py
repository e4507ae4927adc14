"""The committed results: small CSV files of summaries, with no subject's row."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).with_name("results")


def save(name: str, table: pd.DataFrame, digits: int = 4) -> None:
    FOLDER.mkdir(exist_ok=True)
    table.to_csv(FOLDER / f"{name}.csv", index=False, float_format=f"%.{digits}g")


def load(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{name}.csv", dtype={"error_sd": str, "assumed_sd": str})
