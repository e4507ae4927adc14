"""From formulas and a table to the checked rows that a model is fitted to."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats, Ints
from pysmcure.errors import DataError, DataWarning, FormulaError, OptionError, warn_of
from pysmcure.inputs.account import RowAccount
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.covariates import settle_covariate
from pysmcure.inputs.formula import Call, Encoder, Node, Values, parse_expression
from pysmcure.inputs.formula.bases import check_cells
from pysmcure.inputs.formula.encoder import uses_of
from pysmcure.inputs.formula.nodes import variables_of
from pysmcure.inputs.formula.terms import DOT, Terms, expand_terms
from pysmcure.inputs.formula.vectors import as_public, name_rows
from pysmcure.inputs.frames import Column, Table, as_frame, snapshot
from pysmcure.inputs.losses import Losses
from pysmcure.inputs.outcome import Outcome, split_formula
from pysmcure.inputs.used import read_used

__all__ = ["Coding", "Sample", "as_frame", "read_sample", "read_used"]


@dataclass(frozen=True, eq=False)
class Sample:
    """The used rows of a table, in the table's order."""

    coding: Coding
    time: Floats
    event: Floats  # 0.0 or 1.0
    weight: Floats  # above zero
    weights: str | None  # the column that the weights came from
    values: Values  # missing only where the terms allow it, as in is.na(x); dates are days
    rows: Ints  # positions in `frame`
    index: pd.Index  # labels in `frame`
    frame: pd.DataFrame  # the whole table, safe from the user's later edits
    account: RowAccount
    doubts: tuple[str, ...] = ()  # the warnings given about the outcome and the dropped rows

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value."""
        return self.account.n_dropped


def read_sample(
    formula: str,
    data: Any,
    cureform: str | None = None,
    weights: str | None = None,
    *,
    earlier: Losses | None = None,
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
    earlier : Losses, optional
        The rows that were dropped to make `data`, which the account then includes.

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
    used = read_used(table, outcome, expressions, weights, both_outcomes=True, earlier=earlier)
    index, uses = used.labels, uses_of(expressions)
    settled = {name: settle_covariate(used.columns[name], name, uses[name]) for name in covariates}
    for name, column in settled.items():
        _refuse_infinite(column, name, index)
    try:
        sides = dict.fromkeys((latency, incidence))
        encoders = {side: Encoder.learn(side, settled, index, used.states) for side in sides}
    except DataError as error:
        if "rows used" not in str(error):
            raise
        raise DataError(f"{error}{used.account.as_cause()}") from None
    coding = Coding(outcome.call.label, outcome.time.label, encoders[incidence], encoders[latency])
    check_cells(len(index), 1 + len(coding.incidence.names) + len(coding.latency.names))
    values = {name: as_public(column) for name, column in settled.items()}
    return Sample(
        coding,
        used.time,
        used.event,
        used.weight,
        weights,
        values,
        used.rows,
        index,
        table.frame,
        used.account,
        warn_of(DataWarning, *used.doubts),
    )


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


def _refuse_infinite(column: Column, name: str, index: pd.Index) -> None:
    if isinstance(column, np.ndarray) and (infinite := np.isinf(column)).any():
        raise DataError(
            f"Column {name!r} is infinite in {name_rows(infinite, index)}. "
            "Correct those values, or make them missing so that the rows are dropped."
        )
