"""Late entry beside curephEM, time-varying covariates beside penPHcure, and both at scale."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from validation.benchmark.processes import Run, run_python, run_r_script
from validation.benchmark.report import Table, check, duration, ratio
from validation.populations import Population

AGREEMENT = 1e-3  # The peers keep their default tolerances, and so stop a little early.
ENTRY = (0.25, 0, 1.5)
SIZES = (10_000, 100_000)
BESIDE_PEERS = [
    ("Late entry", 300, ENTRY, "curephEM"),
    ("Entry at zero", 300, None, "curephEM"),
    ("Time-varying", 10_000, None, "penPHcure"),
]


class Visited(Population):
    """Enough visits for five rows a subject, on average."""

    visits = 0.28 * np.arange(7)


def cohort(n: int, entry: tuple[float, float, float] | None, varying: bool) -> pd.DataFrame:
    """Return the first n who enrol."""
    rows = Visited(2 * n, entry, varying).draw(np.random.default_rng(n))
    rows = rows[rows["id"].isin(rows["id"].unique()[:n])].astype({"status": int})
    return rows[["id", "start", "stop", "status", "x", "arm", "marker"]]


def _ours(data: pd.DataFrame, varying: bool, file: Path) -> Run:
    data.to_csv(file, index=False)
    return run_python("time-varying" if varying else "late-entry", file)


def _beside_peers(folder: Path) -> Iterator[list[str]]:
    """curephEM stops off the maximum under late entry, so it must agree only without any."""
    for name, n, entry, peer in BESIDE_PEERS:
        varying, file = peer == "penPHcure", folder / "design.csv"
        ours = _ours(cohort(n, entry, varying), varying, file)
        theirs = run_r_script(peer, "design_peer.R", peer, file)
        check(f"{name}, beside {peer}", entry is not None or ours.gap(theirs) < AGREEMENT)
        yield [
            f"{name}, {n:,} subjects",
            duration(ours.seconds),
            f"{peer}, {duration(theirs.seconds)}",
            f"{ours.gap(theirs):.1g}",
            ratio(theirs.seconds / ours.seconds),
        ]


def _sizes(folder: Path) -> Iterator[list[object]]:
    for name, entry, varying in (
        ("Late entry", ENTRY, False),
        ("Time-varying", None, True),
        ("Both", ENTRY, True),
    ):
        runs = []
        for n in SIZES:
            runs.append(_ours(data := cohort(n, entry, varying), varying, folder / "design.csv"))
        growth = ratio(runs[1].seconds / runs[0].seconds)
        yield [name + f", {len(data) / n:.1f} rows a subject" * varying, *runs, growth]


TABLES = [
    Table(
        "designs",
        ["Job", "pysmcure", "Peer", "Largest difference", "Ratio"],
        _beside_peers,
        ["curephEM", "penPHcure"],
    ),
    Table("design_sizes", ["Design", *(f"{n:,} subjects" for n in SIZES), "Growth"], _sizes),
]
