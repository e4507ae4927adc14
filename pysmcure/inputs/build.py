"""From a checked Sample to a Design: sort once, standardise once, and refuse redundant terms."""

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.errors import DataError, listing
from pysmcure.inputs.coding import PARTS
from pysmcure.inputs.design import LINKS, Design, Scaling, risk_sets
from pysmcure.inputs.sample import Sample

TIE_TOLERANCE = 1.5e-8  # of the mean time
LONGEST_COUNTED = 100  # in that mean, as a multiple of the median event time
COLLINEAR_TOLERANCE = 1e-12  # the share of a column's variance that the others leave


def build_design(sample: Sample, link: str) -> Design:
    _refuse_too_many_terms(sample)
    order = np.argsort(sample.time, kind="stable")
    exact_time, event, weight = sample.time[order], sample.event[order], sample.weight[order]
    time = merge_near_ties(exact_time, event, weight)
    columns = sample.coding.matrix(sample.values, len(order))
    for column in columns[1:]:
        column[:] = column[order]
    incidence, latency_terms = sample.coding.incidence.names, sample.coding.latency.names
    try:
        scaling = _standardise(columns, weight, [*incidence, *latency_terms], 1 + len(incidence))
        _refuse_collinear(columns[1 : scaling.n_incidence], weight, list(incidence), "incidence")
        _refuse_collinear(columns[scaling.n_incidence : -2], weight, list(latency_terms), "latency")
    except DataError as error:
        raise DataError(f"{error}{sample.account.as_cause()}") from None
    risk = risk_sets(time, event * weight)
    return Design(time, exact_time, event, weight, columns, scaling, LINKS.index(link), risk, order)


def is_discrete(sample: Sample, variable: str) -> bool:
    """Whether a variable is categorical, boolean or has at most two values."""
    if variable in sample.coding.incidence.levels or variable in sample.coding.latency.levels:
        return True
    values = np.asarray(sample.values[variable])
    known = values[~np.isnan(values)]
    return not known.size or bool(((known == known.min()) | (known == known.max())).all())


def merge_near_ties(time: Floats, event: Floats, weight: Floats) -> Floats:
    """Give sorted times that differ only by rounding the value of the first among them."""
    # A time such as 999999999 for "never" must not widen the tolerance until real times merge.
    event_times = time[(event > 0) & (time > 0)]
    longest = LONGEST_COUNTED * event_times[len(event_times) // 2] if len(event_times) else np.inf
    gaps = np.diff(time)
    apart = gaps > TIE_TOLERANCE * (np.minimum(time, longest) @ (weight / weight.sum()))
    if not gaps[~apart].any():
        return time
    first = np.concatenate(([True], apart))
    return time[first][first.cumsum() - 1]


def _refuse_too_many_terms(sample: Sample) -> None:
    n_rows = len(sample.time)
    for part in PARTS:
        # The intercept, or the baseline, takes one row.
        if (n_terms := len(getattr(sample.coding, part).names)) >= n_rows:
            count = n_terms + (part == "incidence")
            raise DataError(
                f"The model has too many terms for the rows: the {part} has {count:,} "
                f"coefficients, and only {n_rows:,} rows are used. Use far fewer terms, levels or "
                f"interactions.{sample.account.as_cause()}"
            )


def _standardise(columns: Floats, weight: Floats, names: list[str], n_incidence: int) -> Scaling:
    """Centre and scale in place. The intercept stays, and the offsets are only centred."""
    share = weight / weight.sum()
    centre, scale = columns @ share, np.ones(len(columns))
    centre[0] = 0.0
    columns -= centre[:, None]
    for j, name in enumerate(names, start=1):
        column = columns[j]
        spread = column.max() - column.min()
        if spread <= 1e-13 * abs(centre[j]):
            raise DataError(
                f"The term {name!r} is constant ({centre[j] + column[0]:g} in every row used), "
                "so its effect cannot be estimated. Remove it from the formula."
            )
        if not 1e-140 < spread < 1e140:
            raise DataError(
                f"The term {name!r} spans {spread:g}, so its variance is beyond floating point. "
                "Express it in other units."
            )
        scale[j] = np.sqrt((column * column) @ share)
        column /= scale[j]
    return Scaling(centre, scale, n_incidence)


def _refuse_collinear(columns: Floats, weight: Floats, names: list[str], part: str) -> None:
    if len(names) < 2:
        return
    correlation = (columns * (weight / weight.sum())) @ columns.T
    if np.linalg.eigvalsh(correlation)[0] > COLLINEAR_TOLERANCE:
        return
    for j in range(1, len(names)):
        on_earlier = np.linalg.solve(correlation[:j, :j], correlation[j, :j])
        if np.var(columns[j] - on_earlier @ columns[:j]) < COLLINEAR_TOLERANCE:
            partners = [names[k] for k in np.flatnonzero(np.abs(on_earlier) > 1e-6)]
            raise DataError(
                f"The {part} term {names[j]!r} is collinear with {listing(partners)}, so their "
                "effects cannot be told apart. Remove one of them from the formula, or centre "
                "a variable before taking its powers."
            )
