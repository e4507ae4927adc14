"""The estimators by name. A new one needs a row here and a branch in `make_estimator`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pysmcure.errors import OptionError, check_choice, listing
from pysmcure.estimators.base import Estimator
from pysmcure.inputs.design import Design
from pysmcure.inputs.sample import Sample
from pysmcure.parallel import SERIAL, Runner


class Method(NamedTuple):
    title: str
    latencies: tuple[str, ...]
    options: tuple[str, ...]


METHODS = {
    "mle": Method("maximum likelihood", ("ph",), ("max_iter",)),
    "presmooth": Method("presmoothing", ("ph",), ("bandwidth", "discrete", "continuous")),
    "twostep": Method("two-step presmoothing", ("ph",), ("bandwidth",)),
    "rank": Method("ranks", ("aft",), ("max_iter",)),
    "em": Method("smcure's EM", ("ph", "aft"), ("emmax", "eps")),
}


def settle_method(method: str | None, latency: str) -> str:
    suitable = [name for name, entry in METHODS.items() if latency in entry.latencies]
    if method is None:
        return suitable[0]
    check_choice("method", method, list(METHODS))
    if method not in suitable:
        raise OptionError(
            f"method={method!r} ({METHODS[method].title}) is not defined for latency={latency!r}, "
            f"the {latency.upper()} model. Use method={listing(suitable, last='or')}, or change "
            "the latency."
        )
    return method


def make_estimator(
    method: str,
    latency: str,
    options: Mapping[str, Any],
    sample: Sample,
    design: Design,
    runner: Runner = SERIAL,
) -> tuple[Estimator, Design]:
    """Return the estimator and the design that it reads. Only its own module is imported."""
    for name in options.keys() - METHODS[method].options:
        owners = [other for other, entry in METHODS.items() if name in entry.options]
        raise OptionError(
            f"{name} has no effect with method={method!r}. Leave it out, or use "
            f"method={listing(owners, last='or')}."
        )
    if method == "presmooth":
        from pysmcure.estimators.presmooth import configure

        bandwidth, discrete = options.get("bandwidth", "cv"), options.get("discrete", ())
        return configure(sample, design, bandwidth, discrete, options.get("continuous", ()), runner)
    if method == "twostep":
        from pysmcure.estimators import twostep

        return twostep.configure(design, options.get("bandwidth", "cv"), runner), design
    if method == "rank":
        from pysmcure.estimators.rank import Rank

        return Rank(**options), design
    if method == "em":
        from pysmcure.estimators.em import SmcureEM

        return SmcureEM(latency, **options), design
    from pysmcure.estimators.mle import MaximumLikelihood

    return MaximumLikelihood(**options), design
