"""Print measurements as Markdown, beside their targets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field


@dataclass
class Verdicts:
    missed: list[str] = field(default_factory=list)

    def judge(self, name: str, met: bool) -> str:
        if not met:
            self.missed.append(name)
        return "met" if met else "**MISSED**"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            value = seconds / size
            return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def ratio(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}×"
