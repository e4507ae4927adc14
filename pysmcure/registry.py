"""The latencies, and the estimators of each. The first listed for a latency is its default."""

from dataclasses import dataclass
from pkgutil import resolve_name

from pysmcure.errors import OptionError, check_choice, listing, suggestion
from pysmcure.estimators.base import Estimator
from pysmcure.models.latencies import AcceleratedFailureTime, Latency, ProportionalHazards


@dataclass(frozen=True)
class Entry:
    latency: Latency
    method: str
    title: str
    # Or its "module:Class", so that a saved fit is summarised without importing Numba.
    source: type[Estimator] | str
    stops_short: bool = False  # so that corrections refit by the latency's default estimator

    @property
    def estimator(self) -> type[Estimator]:
        if isinstance(self.source, str):
            return resolve_name(f"pysmcure.estimators.{self.source}")
        return self.source


PH, AFT = ProportionalHazards(), AcceleratedFailureTime()
ENTRIES = [
    Entry(PH, "mle", "maximum likelihood", "mle:MaximumLikelihood"),
    Entry(PH, "presmooth", "presmoothing", "presmooth:Presmoothing"),
    Entry(PH, "twostep", "two-step presmoothing", "twostep:TwoStep"),
    Entry(AFT, "rank", "ranks", "rank:Rank"),
    Entry(PH, "em", "smcure's EM", "em:SmcurePH", stops_short=True),
    Entry(AFT, "em", "smcure's EM", "em:SmcureAFT", stops_short=True),
]


def latency_names() -> list[str]:
    return list(dict.fromkeys(entry.latency.name for entry in ENTRIES))


def method_names() -> list[str]:
    return list(dict.fromkeys(entry.method for entry in ENTRIES))


def find(latency: str, method: str | None = None) -> Entry:
    check_choice("latency", latency, latency_names())
    suitable = {entry.method: entry for entry in ENTRIES if entry.latency.name == latency}
    if method is None:
        return next(iter(suitable.values()))
    check_choice("method", method, method_names())
    if method not in suitable:
        title = next(entry.title for entry in ENTRIES if entry.method == method)
        raise OptionError(
            f"method={method!r} ({title}) is not defined for latency={latency!r}, the "
            f"{latency.upper()} model. Use method={listing(suitable, last='or')}, or change the "
            "latency."
        )
    return suitable[method]


def check_options(entry: Entry, names: list[str], keywords: list[str]) -> None:
    for name in names:
        if name not in entry.estimator.option_names():
            known = [(e.method, option) for e in ENTRIES for option in e.estimator.option_names()]
            if not (owners := {method: None for method, option in known if option == name}):
                near = suggestion(name, [*keywords, *(option for _, option in known)])
                raise OptionError(f"fit has no argument {name!r}. {near}")
            raise OptionError(
                f"{name} has no effect with method={entry.method!r}. Leave it out, or use "
                f"method={listing(owners, last='or')}."
            )
