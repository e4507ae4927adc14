"""Late entry beside curephEM, time-varying covariates beside penPHcure, and both at scale."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from validation.benchmark.processes import Run, installed, run_capped_r, run_python
from validation.benchmark.report import Verdicts, duration, ratio, table
from validation.benchmark.scaling import GIGABYTE
from validation.populations import Population

AGREEMENT = 1e-3  # The peers keep their default tolerances, and so stop a little early.
ENTRY = (0.25, 0, 1.5)


class Visited(Population):
    """Enough visits for five rows a subject, on average."""

    visits = 0.28 * np.arange(7)


def run(verdicts: Verdicts, folder: Path) -> None:
    header = ["Job", "pysmcure", "Peer", "Largest difference", "Ratio", "Target", ""]
    table("Study designs", header, _beside_peers(verdicts, folder))
    header = ["Design", "10,000 subjects", "100,000 subjects", "Growth", "Target 15× and 1 GB"]
    table("Study designs on many subjects", header, _sizes(verdicts, folder))


def _cohort(n: int, entry: tuple[float, float, float] | None, varying: bool) -> pd.DataFrame:
    """Return the first n who enrol."""
    rows = Visited(2 * n, entry, varying).draw(np.random.default_rng(n))
    rows = rows[rows["id"].isin(rows["id"].unique()[:n])].astype({"status": int})
    return rows[["id", "start", "stop", "status", "x", "arm", "marker"]]


def _ours(job: str, data: pd.DataFrame, file: Path) -> Run:
    data.to_csv(file, index=False)
    found = run_python(job, file)
    assert found is not None, f"{job} ran out of time"
    return found


def _beside_peers(verdicts: Verdicts, folder: Path) -> Iterator[list[str]]:
    """curephEM stops off the maximum under late entry, so it must agree only without any."""
    file = folder / "design.csv"
    for name, job, data, peer, target, must_agree in (
        (
            "Late entry, 300 subjects",
            "late-entry",
            _cohort(300, ENTRY, False),
            "curephEM",
            500,
            False,
        ),
        (
            "Entry at zero, 300 subjects",
            "late-entry",
            _cohort(300, None, False),
            "curephEM",
            0,
            True,
        ),
        (
            "Time-varying, 10,000 subjects",
            "time-varying",
            _cohort(10_000, None, True),
            "penPHcure",
            5,
            True,
        ),
    ):
        ours, present = _ours(job, data, file), installed(peer)
        if not present or (theirs := run_capped_r("design_peer.R", peer, file)) is None:
            reason = "stopped" if present else "is not installed"
            yield [name, duration(ours.seconds), f"{peer} {reason}", "", "", "", ""]
            continue
        gap = np.abs(np.subtract(ours.estimates, theirs.estimates)).max()
        lead = theirs.seconds / ours.seconds
        yield [
            name,
            duration(ours.seconds),
            f"{peer} {theirs.version}, {duration(theirs.seconds)}",
            f"{gap:.1g}",
            ratio(lead),
            ratio(target) if target else "agreement",
            verdicts.judge(name, lead >= target and (gap < AGREEMENT or not must_agree)),
        ]


def _sizes(verdicts: Verdicts, folder: Path) -> Iterator[list[str]]:
    for name, entry, varying in (
        ("Late entry", ENTRY, False),
        ("Time-varying", None, True),
        ("Both", ENTRY, True),
    ):
        job, runs = "time-varying" if varying else "late-entry", []
        for n in (10_000, 100_000):
            runs.append(_ours(job, data := _cohort(n, entry, varying), folder / "design.csv"))
        growth = runs[1].seconds / runs[0].seconds
        yield [
            name + f", {len(data) / n:.1f} rows a subject" * varying,
            *(f"{duration(one.seconds)}, {one.megabytes:,.0f} MB" for one in runs),
            ratio(growth),
            verdicts.judge(f"{name} at scale", growth <= 15 and runs[1].megabytes < GIGABYTE),
        ]
