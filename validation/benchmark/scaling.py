"""Time and peak memory from 300 to a million rows."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from validation.benchmark.processes import Run, run_python, run_r, simulated
from validation.benchmark.report import Table, check, duration, ratio

PEERS = ("smcure", "intsurv", "greenwood")
SIZES = (300, 1_000, 10_000, 100_000, 1_000_000)
PEER_ROWS = 10_000  # The peers would need many minutes for the next size.
AGREEMENT = 0.02  # The peers stop their EM early, so they are near the maximum and not at it.


@cache
def _file(folder: Path, n: int, covariates: int = 3) -> Path:
    simulated(n, covariates).to_csv(file := folder / f"{n}-{covariates}.csv", index=False)
    return file


@cache
def _peer(name: str, file: Path) -> Run:
    if name == "greenwood":
        return run_python(name, file)
    return run_r(name, file, ["time", "status", "x1", "x2", "x3"])


def _fits(folder: Path) -> Iterator[list[object]]:
    for n in SIZES:
        ours = run_python("fit", file := _file(folder, n))
        if n > PEER_ROWS:
            yield [f"{n:,}", ours, *["not run"] * len(PEERS), "", ""]
            continue
        theirs = [_peer(name, file) for name in PEERS]
        gaps = [ours.gap(peer) for peer in theirs]
        check(f"one fit to {n:,} rows", all(gap < AGREEMENT for gap in gaps))
        lead = min(peer.seconds for peer in theirs) / ours.seconds
        yield [f"{n:,}", ours, *theirs, f"{max(gaps):.1g}", ratio(lead)]


def _sizes(folder: Path) -> Iterator[list[object]]:
    yield [f"Fit and SIMEX, {SIZES[-1]:,} rows", run_python("simex", _file(folder, SIZES[-1]))]
    file, rows = _file(folder, PEER_ROWS), f"{PEER_ROWS:,} rows"
    base = run_python("simex", file).megabytes
    for name, options in [
        ("2,000 draws", {"n_sim": 2000}),
        ("1,000 resamples", {"se": "bootstrap", "n_boot": 1000, "n_sim": 2}),
    ]:
        extra = run_python("simex", file, **options).megabytes - base
        yield [f"Extra memory for {name}, {rows}", f"{max(extra, 0):.0f} MB"]
    ours, theirs = run_python("drop-in", file), _peer("smcure", file)
    check(f"the drop-in on {rows}", np.allclose(ours.estimates, theirs.estimates, 1e-7, 1e-7))
    lead = ratio(theirs.seconds / ours.seconds)
    yield [f"Drop-in, {rows}", f"{duration(ours.seconds)}, {lead} smcure"]
    wide = run_python("drop-in", _file(folder, 35_000, 26))
    yield ["Drop-in, 35,000 rows and 26 covariates", wide]


TABLES = [
    Table(
        "fit",
        ["Rows", "pysmcure", *PEERS, "Largest difference", "Against the fastest"],
        _fits,
        PEERS,
    ),
    Table("memory", ["Job", "Measured"], _sizes, ["smcure"]),
]
