"""The rows that a formula uses. As in R, terms are evaluated before any row is dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pysmcure.arrays import Ints
from pysmcure.errors import DataError, listing
from pysmcure.inputs.account import RowAccount
from pysmcure.inputs.formula import Call, Name, Node
from pysmcure.inputs.formula.bases import TRANSFORMS, State
from pysmcure.inputs.formula.defined import makes_missing
from pysmcure.inputs.formula.encoder import uses_of
from pysmcure.inputs.formula.evaluation import Scope
from pysmcure.inputs.formula.nodes import variables_of
from pysmcure.inputs.formula.vectors import Factor, is_missing, name_rows
from pysmcure.inputs.frames import Column, Table, take_rows
from pysmcure.inputs.histories import lacking_id_doubt, read_labels
from pysmcure.inputs.losses import Losses, joined, lacking_in
from pysmcure.inputs.outcome import (
    Outcome,
    non_negative,
    outcome_columns,
    read_outcome,
    read_start,
    require_both_outcomes,
    status_codes,
)
from pysmcure.inputs.status import blank_doubt, reversal_doubt
from pysmcure.inputs.study import NO_CHANGES, Enrolment, Roles
from pysmcure.inputs.subjects import Used, check_order, gathered, losses_by_subject, read_intervals
from pysmcure.inputs.weights import read_weights


def read_used(
    table: Table,
    outcome: Outcome,
    expressions: Sequence[Node],
    roles: Roles,
    fixed: Mapping[str, str],
    *,
    for_model: bool = False,
    earlier: Losses | None = None,
) -> Used:
    """Select the rows, gather them into subjects, and read their outcomes and weights.

    `fixed` says why some columns may not change within a subject. `for_model` refuses rows that
    are all events or all censored. `earlier` holds the rows that were dropped to make
    `table`, so that the account starts from the user's own.
    """
    weights = roles.weight_columns
    background = [] if roles.bhazard is None else [Name(roles.bhazard)]
    needed = (*variables_of([outcome.call, *expressions, *background]), *weights)
    columns = {name: table.read(name) for name in dict.fromkeys(needed)}
    index = table.frame.index
    if index.empty:
        raise DataError("The data have no rows. Check the file or the filter that gave them.")
    if earlier and for_model:
        earlier.refuse_one_outcome()

    nodes = (*outcome.nodes, *expressions)
    losses = states = outcome_states = None
    if _may_lose_rows(columns, nodes, weights):
        losses, states, outcome_states = _survey(
            outcome, [*expressions, *background], columns, roles
        )
    rows, code = (_complete_rows(losses), losses.code) if losses else (np.arange(len(index)), 1)
    weight, count = read_weights(columns, roles, rows, index)
    if losses:
        rows, weight, count = rows[weight > 0], weight[weight > 0], count[weight > 0]

    used = slice(None) if len(rows) == len(index) else rows
    account = RowAccount(len(index), 0, 0, 0, ())
    columns, index = {name: take_rows(x, used) for name, x in columns.items()}, index[used]
    time, event = read_outcome(outcome, columns, index, outcome_states, code)
    enrolment = Enrolment(
        read_start(outcome.entry, columns, index, outcome_states) if outcome.entry else None,
        None,
        None if roles.cluster is None else _clusters(table, roles.cluster, rows),
        None if roles.sampling_weights is None else count,
        next((non_negative(columns[x.name], x, "A hazard", index) for x in background), None),
    )
    found = Used(
        columns, rows, index, index, time, event, weight, enrolment, NO_CHANGES, account, (), states
    )
    status = {name: columns[name] for name in outcome.call.variables}
    doubts: list[str | None] = []
    if roles.id is not None:
        intervals = read_intervals(found, table, roles.id, outcome, losses)
        found = gathered(found, intervals, roles, fixed, variables_of(expressions))
        status = {name: take_rows(x, intervals.last) for name, x in status.items()}
        losses = losses and losses_by_subject(losses, table, roles.id, code)
    elif enrolment.entry is not None and enrolment.entry.any():
        check_order(outcome, enrolment.entry, time, partial(name_rows, index=index))
        if for_model:
            doubts.append(lacking_id_doubt(enrolment.entry, time, event, table.frame.iloc[used]))
    if found.enrolment.entry is not None and not found.enrolment.entry.any():
        found = found._replace(enrolment=found.enrolment._replace(entry=None))

    doubts.append(_background_doubt(found, roles.bhazard))
    for check in (reversal_doubt, blank_doubt):
        doubts.append(check(outcome.status, status, found.time, found.event))
    if earlier:
        losses = earlier.followed_by(losses) if losses else earlier
    if losses:
        if for_model:
            losses.refuse_one_outcome()
        account = losses.account()
        doubts += losses.doubts(nodes)
    if for_model:
        require_both_outcomes(outcome, found.event, bool(background))
    return found._replace(account=account, doubts=tuple(filter(None, doubts)))


def _background_doubt(used: Used, name: str | None) -> str | None:
    """A hazard at exit overstates that over follow-up, but seldom threefold."""
    if (background := used.enrolment.background) is None:
        return None
    start = 0.0 if used.enrolment.entry is None else used.enrolment.entry
    ratio = used.weight @ (background * (used.time - start)) / (used.weight @ used.event or np.inf)
    text = (
        f"Column {name!r} implies about {ratio:.3g} times as many deaths from other causes as "
        "there are events of any kind. It must be each subject's hazard at exit, per unit of the "
        "follow-up time, and the events must include those deaths. Check its units."
    )
    if ratio > 6:
        raise DataError(text)
    return text if ratio > 3 else None


def _clusters(table: Table, name: str, rows: Ints) -> Ints:
    codes, labels = read_labels(table, name, "cluster", rows)
    if len(labels) < 2:
        raise DataError(
            f"Column {name!r} puts everyone in one cluster, so no standard error can be "
            "estimated. Name the column that tells the independent groups apart."
        )
    return codes[rows]


def _may_lose_rows(columns: dict[str, Column], nodes: Sequence[Node], weights: list[str]) -> bool:
    """Say whether the used rows, or their levels, may be fewer than the table's."""
    if any(map(makes_missing, nodes)):
        return True
    if not all(status_codes(columns[name], Name(name)).all() for name in weights):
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
    roles: Roles,
) -> tuple[Losses, dict[str, State], dict[str, State]]:
    """Evaluate on all rows. Return the losses, and what the terms and the outcome learned."""
    for name, uses in uses_of(expressions).items():
        if not uses.isdisjoint(TRANSFORMS) and (empty := is_missing(columns[name])).all():
            raise _none_complete(len(empty), [name], len(empty))
    left = Scope(outcome_columns(outcome, columns).__getitem__, learning=True)
    right = Scope(columns.__getitem__, learning=True)
    losses = Losses.of_outcome(outcome, left, columns)
    nodes = dict.fromkeys([*expressions, *map(Name, roles.weight_columns)])
    lacking = lacking_in(right, nodes, columns)
    for name in roles.weight_columns:
        counts = status_codes(columns[name], Name(name))
        counts = np.where((counts >= 0) & (counts < np.inf), counts, 1.0)
        counts = counts if name == roles.weights else np.sign(counts)
        losses = replace(losses, weight=losses.weight * counts)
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
