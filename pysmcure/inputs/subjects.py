"""The subjects that the used rows make up, whether each has one row or one for each interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmcure.arrays import Bools, Floats, Ints
from pysmcure.errors import DataError, listing
from pysmcure.inputs.account import RowAccount
from pysmcure.inputs.covariates import settle_covariate
from pysmcure.inputs.formula import Node
from pysmcure.inputs.formula.bases import State
from pysmcure.inputs.formula.defined import checked, used_scope
from pysmcure.inputs.formula.encoder import uses_of
from pysmcure.inputs.formula.vectors import Vector
from pysmcure.inputs.frames import Column, Table, take_rows
from pysmcure.inputs.histories import Intervals, name_subjects, read_labels
from pysmcure.inputs.losses import Losses
from pysmcure.inputs.outcome import (
    Outcome,
)
from pysmcure.inputs.study import Changes, Enrolment, Roles


class Used(NamedTuple):
    """The subjects for whom the outcome and every term have a value, and a weight above zero."""

    # These three run over stretches: the subjects, and then any `changes`.
    columns: dict[str, Column]
    rows: Ints
    labels: pd.Index
    index: pd.Index  # the subjects' ids, or else their rows' labels
    time: Floats
    event: Floats
    weight: Floats  # the frequency, times any sampling weight as it was given
    enrolment: Enrolment
    changes: Changes
    account: RowAccount
    doubts: tuple[str, ...]  # for the caller to warn of, once nothing is refused
    states: dict[str, State] | None  # what terms learned from all rows; None if these are all

    def groups(self, expressions: Sequence[Node]) -> dict[str, Vector]:
        """Evaluate expressions that only divide the rows, so that any text is a category."""
        settled = {
            name: settle_covariate(self.columns[name], name, {use or "factor" for use in uses})
            for name, uses in uses_of(expressions).items()
        }
        scope = used_scope(settled, self.labels, self.states)
        return {node.label: checked(scope, node) for node in expressions}


def check_order(
    outcome: Outcome, entry: Floats, time: Floats, name: Callable[[Bools], str]
) -> None:
    if (bad := time <= entry).any():
        start, stop = entry[bad][0], time[bad][0]
        remedy = (
            "Correct the times. The order is Surv(entry, exit, status), with both times measured "
            "from the same origin."
            if stop < start
            else "A row with no length is never at risk. Remove it, or if it holds an event, "
            "move its exit a little later."
        )
        raise DataError(
            f"In {outcome.call.label}, the exit ({stop:.10g}) is not after the entry "
            f"({start:.10g}) for {name(bad)}. {remedy}"
        )


def read_intervals(
    used: Used, table: Table, name: str, outcome: Outcome, losses: Losses | None
) -> Intervals:
    codes, labels = read_labels(table, name, "subject", used.rows)
    subject, start = codes[used.rows], used.enrolment.entry
    lost = codes >= 0
    lost[used.rows] = False
    if losses and lost.any():
        lacks = [column for column, rows in losses.lacking.items() if (rows & lost).any()]
        cause = f"missing values in {listing(lacks)}" if lacks else "a weight of zero"
        raise DataError(
            f"Some rows of {name_subjects(codes[lost], labels)} have {cause}, and others do not. "
            "Leaving them out would leave a gap, or lose the event. Fill the values in, as by "
            "carrying the last one forward, or remove all the rows of that subject."
        )
    intervals = Intervals(subject, labels, np.zeros(len(subject)) if start is None else start)
    if start is None:
        intervals.check_single()
        return intervals
    if start.any():
        check_order(outcome, start, used.time, lambda bad: name_subjects(subject[bad], labels))
    intervals.check_joined(used.time)
    intervals.check_events(used.event)
    return intervals


def gathered(
    used: Used,
    intervals: Intervals,
    roles: Roles,
    fixed: Mapping[str, str],
    covariates: Sequence[str],
) -> Used:
    """Make subjects of the rows. Terms then learn from the stretches, and not from all rows."""
    own = dict.fromkeys(roles.weight_columns, "Give each subject one weight, in all its rows.")
    for name, why in {**fixed, **own}.items():
        intervals.check_constant(name, used.columns[name], why)
    if roles.cluster is not None:
        why = "Put each subject in one cluster, in all its rows."
        intervals.check_constant(roles.cluster, used.enrolment.cluster, why)
    enrolment, background = used.enrolment.take(intervals.first), used.enrolment.background
    if background is not None:
        enrolment = enrolment._replace(background=background[intervals.last])
    changes, stretches = intervals.changes(used.columns[name] for name in covariates)
    return used._replace(
        columns={name: take_rows(x, stretches) for name, x in used.columns.items()},
        rows=used.rows[stretches],
        labels=used.labels[stretches],
        index=intervals.labels,
        time=used.time[intervals.last],
        event=used.event[intervals.last],
        weight=used.weight[intervals.first],
        enrolment=enrolment,
        changes=changes,
        states=None,
    )


def losses_by_subject(losses: Losses, table: Table, name: str, code: int) -> Losses:
    """Keep one status for each subject, so that the losses of the two outcomes compare."""
    subject = pd.factorize(table.series(name))[0]
    events_first = np.argsort(losses.status != code, kind="stable")
    others = events_first[pd.Series(subject[events_first]).duplicated().to_numpy()]
    status = losses.status.copy()
    status[others[status[others] != code]] = np.nan
    return replace(losses, status=status)
