"""Time and peak memory from 300 to a million rows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation.benchmark.processes import Run, installed, run_python, run_r, simulated
from validation.benchmark.report import Verdicts, duration, ratio, table

SIZES = (300, 1_000, 10_000, 100_000, 1_000_000)
QUADRATIC_ROWS = 10_000  # where R's packages are stopped
AGREEMENT = 0.02  # The peers stop their EM early, so they are near the maximum and not at it.
GIGABYTE = 1000


def run(verdicts: Verdicts, folder: Path) -> None:
    peers = [peer for peer in ("smcure", "intsurv", "greenwood") if installed(peer)]
    runs: dict[tuple[str, int], Run] = {}
    header = ["Rows", "pysmcure", *peers, "Largest difference", "Against the fastest", "Target 5×"]
    table("One fit", header, _fits(verdicts, folder, peers, runs))
    print(
        "\nVersions:",
        ", ".join(dict.fromkeys(f"{name} {run.version}" for (name, _), run in runs.items())),
    )
    table("Size and memory", ["Job", "Measured", "Target", ""], _sizes(verdicts, folder, runs))


def _cell(result: Run | None) -> str:
    return (
        "stopped" if result is None else f"{duration(result.seconds)}, {result.megabytes:,.0f} MB"
    )


def _fits(
    verdicts: Verdicts, folder: Path, peers: list[str], runs: dict[tuple[str, int], Run]
) -> Iterator[list[str]]:
    going = set(peers)
    for n in SIZES:
        data, file = simulated(n), folder / f"{n}.csv"
        data.to_csv(file, index=False)
        results = {"pysmcure": run_python("fit", file)}
        for peer in peers:
            if peer == "greenwood":
                results[peer] = run_python(peer, file) if peer in going else None
            else:
                results[peer] = (
                    run_r(peer, file, list(data)) if peer in going and n <= QUADRATIC_ROWS else None
                )
            # Ten times the rows take at least ten times as long.
            if (result := results[peer]) is None or (n >= QUADRATIC_ROWS and result.seconds > 24):
                going.discard(peer)
        runs.update({(name, n): result for name, result in results.items() if result is not None})
        ours, theirs = runs["pysmcure", n], [runs[peer, n] for peer in peers if (peer, n) in runs]
        comparison = ["", "", ""]
        if theirs:
            gap = max(np.abs(np.subtract(peer.estimates, ours.estimates)).max() for peer in theirs)
            lead = min(peer.seconds for peer in theirs) / ours.seconds
            verdicts.judge(f"agreement at {n:,} rows", gap < AGREEMENT)
            comparison = [f"{gap:.1g}", ratio(lead), verdicts.judge(f"{n:,} rows", lead >= 5)]
        yield [f"{n:,}", *map(_cell, results.values()), *comparison]


def _sizes(
    verdicts: Verdicts, folder: Path, runs: dict[tuple[str, int], Run]
) -> Iterator[list[str]]:
    def measure(job: str, name: object) -> Run:
        result = run_python(job, folder / f"{name}.csv")
        assert result is not None, f"{job} ran out of time"
        return result

    def row(name: str, measured: str, target: str, met: bool) -> list[str]:
        return [name, measured, target, verdicts.judge(name, met)]

    growth = runs["pysmcure", 1_000_000].seconds / runs["pysmcure", 100_000].seconds
    yield row("Time for 1,000,000 rows over 100,000", ratio(growth), "at most 15×", growth <= 15)
    simex = measure("simex", 1_000_000)
    yield row(
        "Fit and SIMEX, 1,000,000 rows", _cell(simex), "under 1 GB", simex.megabytes < GIGABYTE
    )
    base = measure("simex", 10_000).megabytes
    for name, job in [("2,000 draws", "simex-draws"), ("1,000 resamples", "simex-resamples")]:
        extra = measure(job, 10_000).megabytes - base
        yield row(
            f"Extra memory for {name}, 10,000 rows",
            f"{max(extra, 0):.0f} MB",
            "the estimates only",
            extra < 50,
        )

    if (theirs := runs.get(("smcure", 10_000))) is not None:
        ours = measure("drop-in", 10_000)
        np.testing.assert_allclose(ours.estimates, theirs.estimates, atol=1e-7)
        lead = theirs.seconds / ours.seconds
        yield row(
            "Drop-in, 10,000 rows",
            f"{duration(ours.seconds)}, {ratio(lead)} smcure",
            "500×",
            lead >= 500,
        )
    simulated(35_000, 26).to_csv(folder / "wide.csv", index=False)
    wide = measure("drop-in", "wide")
    yield row(
        "Drop-in, 35,000 rows and 26 covariates",
        _cell(wide),
        "under 1 GB",
        wide.megabytes < GIGABYTE,
    )
