"""From a checked Sample to a Design: sort once, standardise once, and refuse redundant terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.errors import DataError, listing
from pysmcure.inputs.coding import PARTS
from pysmcure.inputs.design import LINKS, Design, Later, Scaling
from pysmcure.inputs.risk import risk_order, risk_sets
from pysmcure.inputs.sample import Sample

TIE_TOLERANCE = 1.5e-8  # of the mean time
LONGEST_COUNTED = 100  # in that mean, as a multiple of the median event time
COLLINEAR_TOLERANCE = 1e-12  # the share of a column's variance that the others leave


def build_design(sample: Sample, link: str) -> Design:
    _refuse_too_many_terms(sample)
    order = np.argsort(sample.time, kind="stable")
    exact_time, event, weight = sample.time[order], sample.event[order], sample.weight[order]
    ties = Ties.of(exact_time, event, weight)
    time, enrolment = ties.merged, sample.enrolment.take(order)
    if enrolment.stratum is not None:
        again = risk_order(time, event, enrolment.stratum)
        order, enrolment = order[again], enrolment.take(again)
        time, exact_time, event, weight = (x[again] for x in (time, exact_time, event, weight))
    if enrolment.entry is not None:
        enrolment = enrolment._replace(entry=ties.starts(enrolment.entry, time))
    changes, chosen = sample.changes.take(order) if sample.coding.varying else (None, order[:0])
    stretches = np.concatenate((order, len(order) + chosen))
    columns, scaling = _columns(sample.stretched(), stretches)
    risk = risk_sets(time, event * weight, enrolment, len(sample.coding.stratum_labels))
    design = Design(
        time, exact_time, event, weight, columns, scaling, LINKS.index(link), risk, order, (),
        enrolment,
    )  # fmt: skip
    if changes is None:
        return design
    changes = changes._replace(time=ties.starts(changes.time, time[changes.owner]))
    later = Later(changes, columns, stretches[len(order) :])
    return replace(design, later=later).with_columns(columns)


def _columns(sample: Sample, order: Ints) -> tuple[Floats, Scaling]:
    columns, weight = sample.coding.matrix(sample.values, len(order)), sample.weight[order]
    for column in columns[1:]:
        column[:] = column[order]
    incidence, terms = list(sample.coding.incidence.names), list(sample.coding.latency.names)
    try:
        scaling = _standardise(columns, weight, incidence + terms, 1 + len(incidence))
        _refuse_collinear(columns[1 : scaling.n_incidence], weight, incidence, "incidence")
        latency, stratum = columns[scaling.latency], sample.enrolment.stratum
        if stratum is not None:
            latency = _within_strata(latency, weight, stratum[order], terms)
        _refuse_collinear(latency, weight, terms, "latency")
    except DataError as error:
        raise DataError(f"{error}{sample.account.as_cause()}") from None
    return columns, scaling


def _within_strata(columns: Floats, weight: Floats, stratum: Ints, names: list[str]) -> Floats:
    """Return what the strata's baselines leave of the latency's columns."""
    size, left = np.bincount(stratum, weight), columns.copy()
    for name, column in zip(names, left, strict=True):
        column -= (np.bincount(stratum, weight * column) / size)[stratum]
        if np.var(column) < COLLINEAR_TOLERANCE:
            raise DataError(
                f"The latency term {name!r} is constant within each stratum, so the strata's "
                "baselines already hold its effect. Remove it from the formula, and keep it in "
                "the cureform if it should act on cure."
            )
    return left


def is_discrete(sample: Sample, variable: str) -> bool:
    """Whether a variable is categorical, boolean or has at most two values."""
    if variable in sample.coding.incidence.levels or variable in sample.coding.latency.levels:
        return True
    values = np.asarray(sample.values[variable])
    known = values[~np.isnan(values)]
    return not known.size or bool(((known == known.min()) | (known == known.max())).all())


class Ties(NamedTuple):
    """Sorted times, where those that differ only by rounding have the first one's value."""

    merged: Floats
    tolerance: float

    @classmethod
    def of(cls, time: Floats, event: Floats, weight: Floats) -> "Ties":
        # A time such as 999999999 for "never" must not widen the tolerance until real times merge.
        events = time[(event > 0) & (time > 0)]
        longest = LONGEST_COUNTED * events[len(events) // 2] if len(events) else np.inf
        tolerance = float(TIE_TOLERANCE * (np.minimum(time, longest) @ (weight / weight.sum())))
        gaps = np.diff(time)
        apart = gaps > tolerance
        if not gaps[~apart].any():
            return cls(time, tolerance)
        first = np.concatenate(([True], apart))
        return cls(time[first][first.cumsum() - 1], tolerance)

    def starts(self, start: Floats, stop: Floats) -> Floats:
        """Move each start to any time that it nearly ties with, but keep it before its stop."""
        near = self.merged[np.maximum(self.merged.searchsorted(start + self.tolerance) - 1, 0)]
        moved = np.where(np.abs(near - start) <= self.tolerance, near, start)
        return np.minimum(moved, np.nextafter(stop, -np.inf))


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
