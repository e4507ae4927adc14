"""The left-hand side of a formula: Surv(time, event), and the checks of both."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysmcure.arrays import Bools, Floats
from pysmcure.errors import DataError, FormulaError, listing
from pysmcure.inputs.formula.evaluation import Scope
from pysmcure.inputs.formula.functions import check_expression, match_arguments
from pysmcure.inputs.formula.nodes import Call, Node, format_number, quote
from pysmcure.inputs.formula.vectors import (
    LOGICAL_LEVELS,
    Factor,
    Logical,
    Vector,
    as_numbers,
    as_spelt_numbers,
    check_finite,
    name_rows,
    spelt_number,
    subject,
)

_USAGE = 'Write it as "Surv(time, status) ~ x + z".'


class Outcome(NamedTuple):
    """A Surv() call, and the expressions for its time and its status."""

    call: Call
    time: Node
    status: Node


def split_formula(formula: Node) -> tuple[Outcome, Node]:
    """Return the outcome and the right-hand side of a formula."""
    if not (isinstance(formula, Call) and formula.function == "~" and len(formula.args) == 2):
        raise FormulaError(f"The formula needs an outcome, then ~, then the terms. {_USAGE}")
    call, side = formula.args
    if not (isinstance(call, Call) and call.function == "Surv"):
        raise FormulaError(f"The outcome must be a call to Surv(), not {call.label}. {_USAGE}")
    given = match_arguments(call, ("time", "time2", "event", "type"))
    if "type" in given and given["type"].source != '"right"':
        raise FormulaError(
            f"Surv(type = {given['type'].label}) is not supported: times can only be "
            f"right-censored. {_USAGE}"
        )
    if "time2" in given and "event" in given:
        raise FormulaError(
            f"Surv(start, stop, event), as in {call.label}, is not supported: there is no delayed "
            f"entry, interval censoring or time-varying covariate. {_USAGE}"
        )
    time, status = given.get("time"), given.get("event", given.get("time2"))
    if time is None or status is None or not (time.variables and status.variables):
        raise FormulaError(
            f"{call.label} needs a time column and a status column, without quotes. {_USAGE}"
        )
    check_expression(time)
    check_expression(status)
    return Outcome(call, time, status), side


def read_outcome(
    outcome: Outcome, columns: Mapping[str, Vector], index: pd.Index
) -> tuple[Floats, Floats]:
    """Return the checked times and event indicators of the used rows."""
    scope = Scope(lambda name: _decoded(columns[name]), learning=True, strict=True, index=index)
    time = _times(scope.evaluate(outcome.time), outcome.time, index)
    return time, _events(_decoded(scope.evaluate(outcome.status)), outcome, index)


def known_events(outcome: Outcome, columns: Mapping[str, Vector]) -> Bools:
    """Mark the rows that are known to be events, among all the rows of a table."""
    scope = Scope(lambda name: _decoded(columns[name]))
    value = _decoded(scope.evaluate(outcome.status))
    status = value.lookup(value.numbers) if isinstance(value, Factor) else value
    status = as_numbers(status, outcome.status)
    return status == 1 + (status == 2).any()


def require_both_outcomes(outcome: Outcome, event: Floats) -> None:
    n_events = np.count_nonzero(event)
    if n_events == 0:
        raise DataError(
            f"{subject(outcome.status)} marks no events in the {len(event):,} rows used, so there "
            "is nothing to fit. Check its coding: an event is 1 or TRUE, or 2 when coded 1/2."
        )
    if n_events == len(event):
        raise DataError(
            f"{subject(outcome.status)} marks every row as an event. With no censoring nobody can "
            "be cured: check its coding (censored is 0 or FALSE), or fit an ordinary Cox model."
        )


def _decoded(value: Vector) -> Vector:
    """Read categories that are all numbers, or all booleans, as what they spell."""
    if not isinstance(value, Factor) or value.kind == "labelled":
        return value
    if set(value.levels) <= set(LOGICAL_LEVELS):
        return Logical(value.lookup([level == "TRUE" for level in value.levels]))
    numbers = [spelt_number(level) for level in value.levels]
    return value if np.isnan(numbers).any() else value.lookup(numbers)


def _times(value: Vector, node: Node, index: pd.Index) -> Floats:
    if isinstance(value, Logical):
        raise DataError(
            f"{subject(node)} is true or false, so it cannot be the follow-up time. "
            "The order is Surv(time, status)."
        )
    return non_negative(value, node, "A follow-up time", index)


def non_negative(value: Vector, node: Node, what: str, index: pd.Index) -> Floats:
    """Return times or weights, which must be finite numbers and not negative."""
    numbers = (
        as_spelt_numbers(value, node) if isinstance(value, Factor) else as_numbers(value, node)
    )
    bad = ~((numbers >= 0) & (numbers < np.inf))
    if bad.any():
        first = numbers[bad][0]
        fault = "negative" if first < 0 else "infinite" if first > 0 else "not a number"
        raise DataError(
            f"{subject(node)} is {fault} ({format_number(first)}) in {name_rows(bad, index)}. "
            f"{what} must be finite, and zero or more: correct or remove those rows."
        )
    return numbers


def _events(value: Vector, outcome: Outcome, index: pd.Index) -> Floats:
    node = outcome.status

    def example(level: str) -> str:
        return (
            "Say which one is the event, for example "
            f"Surv({outcome.time.label}, {node.label} == {level})."
        )

    if isinstance(value, Factor) and value.kind != "labelled":
        levels = sorted(value.levels)
        likely = [x for x in levels if x.lower() in ("dead", "died", "death", "event", "yes", "1")]
        raise DataError(
            f"{subject(node)} holds the labels {listing(levels)}, not an event indicator. "
            + example(quote((likely or levels)[-1]))
        )
    status = as_numbers(value, node)
    check_finite(status, subject(node), index)
    censored = 1 if status.max() == 2 else 0
    event = status == censored + 1
    if not (event | (status == censored)).all():
        held = [int(x) if x.is_integer() else x for x in np.unique(status).tolist()]
        raise DataError(
            f"{subject(node)} holds {listing(held)}, but an event indicator has two values: "
            "0 and 1, or 1 and 2. " + example(format_number(1 if 1 in held else held[-1]))
        )
    return event.astype(float)
