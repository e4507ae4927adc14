"""From formulas and a table to the checked rows that a model is fitted to."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pysmcure import limits
from pysmcure.arrays import Floats, Ints
from pysmcure.errors import (
    DataError,
    DataWarning,
    FormulaError,
    LimitError,
    OptionError,
    listing,
    warn,
)
from pysmcure.inputs.account import MissingColumn, RowAccount
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.covariates import settle_covariate
from pysmcure.inputs.formula import Call, Encoder, Name, Node, Values, parse_expression
from pysmcure.inputs.formula.bases import check_cells
from pysmcure.inputs.formula.encoder import uses_of
from pysmcure.inputs.formula.nodes import variables_of
from pysmcure.inputs.formula.terms import DOT, Terms, expand_terms
from pysmcure.inputs.formula.vectors import as_public, name_rows
from pysmcure.inputs.frames import Column, Table, as_frame, missing_rows, snapshot, take_rows
from pysmcure.inputs.outcome import (
    Outcome,
    known_events,
    non_negative,
    read_outcome,
    require_both_outcomes,
    split_formula,
)

__all__ = ["Coding", "Sample", "as_frame", "read_sample"]


@dataclass(frozen=True, eq=False)
class Sample:
    """The used rows of a table, in the table's order."""

    coding: Coding
    time: Floats
    event: Floats  # 0.0 or 1.0
    weight: Floats  # above zero
    weights: str | None  # the column that the weights came from
    values: Values
    rows: Ints  # positions in `frame`
    index: pd.Index  # labels in `frame`
    frame: pd.DataFrame  # the whole table, safe from the user's later edits
    account: RowAccount

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value."""
        return self.account.n_dropped


def read_sample(
    formula: str, data: Any, cureform: str | None = None, weights: str | None = None
) -> Sample:
    """Parse a model's formulas, and check the data against them.

    Parameters
    ----------
    formula : str
        The outcome and the latency terms, as in ``"Surv(time, status) ~ psa + stage"``.
    data : DataFrame, dict of columns, or object with ``to_pandas()``
    cureform : str, optional
        The incidence terms, with or without ``~``. By default the latency terms less offsets.
    weights : str, optional
        A column of frequency weights. Rows of weight zero are left out.

    Returns
    -------
    Sample
    """
    table = Table(snapshot(as_frame(data)))
    outcome, incidence, latency = parse_formulas(formula, cureform, table, weights)
    expressions = incidence.factors + incidence.offsets + latency.factors + latency.offsets
    covariates = variables_of(expressions)
    for name in (*outcome.call.variables, *covariates, *latency.named, *incidence.named):
        table.require(name)
    check_cells(len(table.frame), len(incidence.products) + len(latency.products))
    columns, rows, index, time, event, weight, account = read_used(
        table, outcome, covariates, weights
    )
    require_both_outcomes(outcome, event)

    uses = uses_of(expressions)
    settled = {name: settle_covariate(columns[name], name, uses[name]) for name in covariates}
    for name, column in settled.items():
        _refuse_infinite(column, name, index)
    encoders = [Encoder.learn(latency, settled, index)]
    same = incidence == latency
    encoders.insert(0, encoders[0] if same else Encoder.learn(incidence, settled, index))
    check_cells(len(rows), 1 + sum(len(encoder.names) for encoder in encoders))
    coding = Coding(outcome.call.label, outcome.time.label, *encoders)
    values = {name: as_public(column) for name, column in settled.items()}
    return Sample(coding, time, event, weight, weights, values, rows, index, table.frame, account)


class Used(NamedTuple):
    """The complete rows of some columns, with their outcomes and weights."""

    columns: dict[str, Column]
    rows: Ints
    labels: pd.Index
    time: Floats
    event: Floats
    weight: Floats
    account: RowAccount


def read_used(
    table: Table, outcome: Outcome, variables: Sequence[str], weights: str | None
) -> Used:
    needed = (*outcome.call.variables, *variables, *([] if weights is None else [weights]))
    columns = {name: table.read(name) for name in dict.fromkeys(needed)}
    rows, weight, n_dropped = _select_rows(columns, weights, table.frame.index)
    used = slice(None) if len(rows) == len(table.frame) else rows
    index = table.frame.index[used]
    account = _account(outcome, columns, len(table.frame), n_dropped, len(rows))
    columns = {name: take_rows(column, used) for name, column in columns.items()}
    return Used(columns, rows, index, *read_outcome(outcome, columns, index), weight, account)


def _account(
    outcome: Outcome, columns: dict[str, Column], n_read: int, n_dropped: int, n_used: int
) -> RowAccount:
    n_zero_weight = n_read - n_dropped - n_used
    if not n_dropped:
        return RowAccount(n_read, 0, 0, n_zero_weight, ())
    lacking = {name: missing_rows(column) for name, column in columns.items()}
    event = known_events(outcome, columns)
    missing = [
        MissingColumn(name, int(rows.sum()), int(event[rows].sum()))
        for name, rows in lacking.items()
        if rows.any()
    ]
    missing.sort(key=lambda column: -column.n_rows)
    n_events = int(event[reduce(np.logical_or, lacking.values())].sum())
    return RowAccount(n_read, n_dropped, n_events, n_zero_weight, tuple(missing))


def parse_formulas(
    formula: str, cureform: str | None, table: Table, weights: str | None
) -> tuple[Outcome, Terms, Terms]:
    """Return the outcome, the incidence terms and the latency terms."""
    if not (weights is None or isinstance(weights, str)):
        raise OptionError(
            f"weights must be the name of a column, not {type(weights).__name__}. "
            "Add the weights to the data, and pass that column's name."
        )
    outcome, latency = split_formula(parse_expression(formula, table.labels))
    incidence = latency if cureform is None else one_sided("cureform", cureform, table.labels)
    dot: tuple[str, ...] = ()
    if DOT.name in latency.variables + incidence.variables:
        taken = (*outcome.call.variables, weights)
        dot = tuple(name for name in table.labels if name not in taken)
    return outcome, expand_terms(incidence, dot, cureform is not None), expand_terms(latency, dot)


def one_sided(argument: str, text: str, columns: Container[str]) -> Node:
    """Parse a right-hand side, written with or without its ~."""
    node = parse_expression(text, columns)
    if not (isinstance(node, Call) and node.function == "~"):
        return node
    if len(node.args) == 2:
        raise FormulaError(
            f"{argument} has no outcome, but {node.args[0].label} stands before its ~. "
            f"Write {argument}={'~ ' + node.args[1].label!r}."
        )
    return node.args[0]


def _select_rows(
    columns: dict[str, Column], weights: str | None, index: pd.Index
) -> tuple[Ints, Floats, int]:
    """Return the used rows, their weights, and how many rows were dropped as incomplete."""
    if index.empty:
        raise DataError("The data have no rows. Check the file or the filter that gave them.")
    incomplete = reduce(np.logical_or, map(missing_rows, columns.values()))
    rows = np.flatnonzero(~incomplete)
    if not rows.size:
        counts = {name: int(missing_rows(column).sum()) for name, column in columns.items()}
        worst = sorted(filter(counts.get, counts), key=counts.__getitem__, reverse=True)
        raise DataError(
            f"None of the {len(index):,} rows is complete. Values are missing in "
            f"{listing(worst)}, most of all in {worst[0]!r} ({counts[worst[0]]:,} rows). "
            "Fill them in, or leave that column out."
        )
    n_dropped = len(index) - len(rows)
    if weights is None:
        return rows, np.ones(len(rows)), n_dropped
    weight = non_negative(take_rows(columns[weights], rows), Name(weights), "A weight", index[rows])
    if not weight.any():
        raise DataError(f"Column {weights!r} gives every row a weight of zero. Check the weights.")
    if weight.max() > limits.SUBJECTS or weight.sum() > limits.SUBJECTS:
        raise LimitError(
            f"The weights in {weights!r} count more than the limit of {limits.SUBJECTS:,} "
            "subjects. Check that they are frequencies."
        )
    if (fractional := weight != np.round(weight)).any():
        warn(
            f"Column {weights!r} holds fractions, such as {weight[fractional][0]:g}, but these are "
            "frequency weights: a row counts as that many subjects. With sampling or propensity "
            "weights the estimates hold, but the standard errors do not.",
            DataWarning,
        )
    return rows[weight > 0], weight[weight > 0], n_dropped


def _refuse_infinite(column: Column, name: str, index: pd.Index) -> None:
    if isinstance(column, np.ndarray) and (infinite := np.isinf(column)).any():
        raise DataError(
            f"Column {name!r} is infinite in {name_rows(infinite, index)}. "
            "Correct those values, or make them missing so that the rows are dropped."
        )
