"""What a section hands back: tables, and any disagreement between estimates."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

failures: list[str] = []


class Table(NamedTuple):
    name: str  # of its marker in the page
    header: Sequence[str]
    rows: Callable[[Path], Iterable[Sequence[object]]]  # given the section's temporary folder
    peers: Sequence[str] = ()


def check(job: str, agree: bool) -> None:
    if not agree:
        failures.append(f"The estimates disagree: {job}.")


def duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            value = seconds / size
            return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def ratio(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}×"
