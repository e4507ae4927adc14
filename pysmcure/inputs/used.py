"""The rows that a formula uses. As in R, terms are evaluated before any row is dropped."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmcure import limits
from pysmcure.arrays import Floats, Ints
from pysmcure.errors import DataError, DataWarning, LimitError, listing, warn
from pysmcure.inputs.account import RowAccount
from pysmcure.inputs.covariates import settle_covariate
from pysmcure.inputs.formula import Call, Name, Node
from pysmcure.inputs.formula.bases import TRANSFORMS, State
from pysmcure.inputs.formula.defined import checked, makes_missing, used_scope
from pysmcure.inputs.formula.encoder import uses_of
from pysmcure.inputs.formula.evaluation import Scope
from pysmcure.inputs.formula.nodes import variables_of
from pysmcure.inputs.formula.vectors import Factor, Temporal, Vector, is_missing
from pysmcure.inputs.frames import Column, Table, take_rows
from pysmcure.inputs.losses import Losses, joined, lacking_in
from pysmcure.inputs.outcome import (
    Outcome,
    non_negative,
    outcome_columns,
    read_outcome,
    require_both_outcomes,
    status_codes,
)
from pysmcure.inputs.status import blank_doubt, reversal_doubt


class Used(NamedTuple):
    """The rows in which the outcome and every term have a value, and a weight above zero."""

    columns: dict[str, Column]
    rows: Ints
    labels: pd.Index
    time: Floats
    event: Floats
    weight: Floats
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


def read_used(
    table: Table,
    outcome: Outcome,
    expressions: Sequence[Node],
    weights: str | None,
    *,
    both_outcomes: bool = False,
    earlier: Losses | None = None,
) -> Used:
    """Select the rows, and read their outcomes and weights.

    With `both_outcomes`, refuse rows that are all events or all censored. `earlier` holds the
    rows that were dropped to make `table`, so that the account starts from the user's own.
    """
    needed = (*variables_of([outcome.call, *expressions]), *([] if weights is None else [weights]))
    columns = {name: table.read(name) for name in dict.fromkeys(needed)}
    index = table.frame.index
    if index.empty:
        raise DataError("The data have no rows. Check the file or the filter that gave them.")
    if earlier and both_outcomes:
        earlier.refuse_one_outcome()

    nodes = (outcome.time, outcome.status, *expressions)
    losses = states = outcome_states = None
    if _may_lose_rows(columns, nodes, weights):
        losses, states, outcome_states = _survey(outcome, expressions, columns, weights)
    rows, code = (_complete_rows(losses), losses.code) if losses else (np.arange(len(index)), 1)
    weight = np.ones(len(rows)) if weights is None else _weights(columns, weights, rows, index)
    if losses:
        rows, weight = rows[weight > 0], weight[weight > 0]

    used = slice(None) if len(rows) == len(index) else rows
    account = RowAccount(len(index), 0, 0, 0, ())
    columns, index = {name: take_rows(x, used) for name, x in columns.items()}, index[used]
    time, event = read_outcome(outcome, columns, index, outcome_states, code)
    doubts: list[str | None] = [
        reversal_doubt(outcome.status, columns, time, event),
        blank_doubt(outcome.status, columns, time, event),
    ]
    if earlier:
        losses = earlier.followed_by(losses) if losses else earlier
    if losses:
        if both_outcomes:
            losses.refuse_one_outcome()
        account = losses.account()
        doubts += losses.doubts(nodes)
    if both_outcomes:
        require_both_outcomes(outcome, event)
    found = tuple(filter(None, doubts))
    return Used(columns, rows, index, time, event, weight, account, found, states)


def _may_lose_rows(columns: dict[str, Column], nodes: Sequence[Node], weights: str | None) -> bool:
    """Say whether the used rows, or their levels, may be fewer than the table's."""
    if any(map(makes_missing, nodes)):
        return True
    if weights is not None and not status_codes(columns[weights], Name(weights)).all():
        return True
    computed = variables_of([node for node in nodes if isinstance(node, Call)])
    for name, column in columns.items():
        if is_missing(column).any():
            return True
        if isinstance(column, Factor) and (
            not all(map(str.strip, column.levels))
            or (name in computed and not column.counts().all())
        ):
            return True
    return False


def _survey(
    outcome: Outcome,
    expressions: Sequence[Node],
    columns: dict[str, Column],
    weights: str | None,
) -> tuple[Losses, dict[str, State], dict[str, State]]:
    """Evaluate on all rows. Return the losses, and what the terms and the outcome learned."""
    for name, uses in uses_of(expressions).items():
        if not uses.isdisjoint(TRANSFORMS) and (empty := is_missing(columns[name])).all():
            raise _none_complete(len(empty), [name], len(empty))
    left = Scope(outcome_columns(outcome, columns).__getitem__, learning=True)
    right = Scope(columns.__getitem__, learning=True)
    losses = Losses.of_outcome(outcome, left, columns)
    nodes = dict.fromkeys([*expressions, *([] if weights is None else [Name(weights)])])
    lacking = lacking_in(right, nodes, columns)
    if weights is not None:
        counts = status_codes(columns[weights], Name(weights))
        losses = replace(losses, weight=np.where((counts >= 0) & (counts < np.inf), counts, 1.0))
    return replace(losses, lacking=joined(losses.lacking, lacking)), right.states, left.states


def _complete_rows(losses: Losses) -> Ints:
    if losses.dropped.all():
        missing = losses.account().missing
        raise _none_complete(len(losses.dropped), [x.name for x in missing], missing[0].n_rows)
    return np.flatnonzero(~losses.dropped)


def _none_complete(n_rows: int, worst_first: list[str], n_worst: int) -> DataError:
    return DataError(
        f"None of the {n_rows:,} rows is complete. Values are missing in {listing(worst_first)}, "
        f"most of all in {worst_first[0]!r} ({n_worst:,} rows). "
        "Fill them in, or leave that column out."
    )


def _weights(columns: dict[str, Column], name: str, rows: Ints, index: pd.Index) -> Floats:
    column = take_rows(columns[name], rows)
    if isinstance(column, Temporal):
        raise DataError(f"Column {name!r} holds dates or durations, but weights count subjects.")
    weight = non_negative(column, Name(name), "A weight", index[rows])
    if not weight.any():
        raise DataError(f"Column {name!r} gives every row a weight of zero. Check the weights.")
    if weight.max() > limits.SUBJECTS or weight.sum() > limits.SUBJECTS:
        raise LimitError(
            f"The weights in {name!r} count more than the limit of {limits.SUBJECTS:,} "
            "subjects. Check that they are frequencies."
        )
    if (fractional := weight != np.round(weight)).any():
        warn(
            f"Column {name!r} holds fractions, such as {weight[fractional][0]:g}, but these are "
            "frequency weights: a row counts as that many subjects. With sampling or propensity "
            "weights the estimates hold, but the standard errors do not.",
            DataWarning,
        )
    return weight
