"""Evaluate expressions with NumPy. Only columns and the supported functions can be reached."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pysmcure.arrays import Floats
from pysmcure.errors import DataError, DataWarning, FormulaError, listing, warn
from pysmcure.inputs.formula.bases import TRANSFORMS, State
from pysmcure.inputs.formula.functions import ARITHMETIC, COMPARISONS, UNARY, Arguments, constants
from pysmcure.inputs.formula.nodes import Call, Constant, Name, Node
from pysmcure.inputs.formula.vectors import (
    Basis,
    Factor,
    Logical,
    Vector,
    as_factor,
    as_numbers,
    as_spelt_numbers,
    check_finite,
    level_label,
    make_factor,
    spelt_number,
    subject,
)


def unseen_levels(node: Node, unseen: Sequence[object], known: Sequence[object]) -> DataError:
    """Return the error for values outside the levels of a factor."""
    return DataError(
        f"{subject(node)} holds {listing(unseen)}, which the model has no level for. "
        f"Its levels are {listing(known, 12)}."
    )


def _logical(truth: Any, *operands: Floats) -> Logical:
    """Wrap a test's result, which is unknown wherever an operand is NaN."""
    result = np.asarray(truth, dtype=float)
    for operand in operands:
        if (unknown := np.isnan(operand)).any():
            result = np.where(unknown, np.nan, result)
    return Logical(result)


@dataclass
class Scope:
    """Columns, and what was learned about each call, keyed by the call's source.

    While `learning`, a call that has no state yet gets it from these columns. While `strict`,
    a value outside a factor's levels is an error, and otherwise it ends as NaN.
    """

    column: Callable[[str], Vector]
    states: dict[str, State] = field(default_factory=dict)
    overrides: Mapping[Node, Floats] | None = None
    learning: bool = False
    strict: bool = False
    index: Any = None  # row labels, for messages

    def evaluate(self, node: Node) -> Vector:
        with np.errstate(all="ignore"):
            return self._value(node)

    def numbers(self, node: Node) -> Floats:
        return as_numbers(self.evaluate(node), node)

    def _value(self, node: Node) -> Vector:
        if self.overrides and node in self.overrides:
            return self.overrides[node]
        if isinstance(node, Name):
            return self.column(node.name)
        if isinstance(node, Constant):
            if isinstance(node.value, str):
                return node.value
            number = np.array(node.value, dtype=float)
            return Logical(number) if isinstance(node.value, bool) else number
        assert isinstance(node, Call)
        function, args = node.function, node.args
        if function == "(":
            return self._value(args[0])
        if function in ARITHMETIC:
            operation = ARITHMETIC[function] if len(args) == 2 else UNARY[function]
            return operation(*[as_numbers(self._value(arg), arg) for arg in args])
        if function in COMPARISONS:
            return self._compare(node)
        if function == "%in%":
            return self._among(self._value(args[0]), args[0], constants(args[1]))
        if function in ("!", "&", "|"):
            return self._connect(function, [as_numbers(self._value(arg), arg) for arg in args])
        arguments = Arguments(node)
        return self._call(arguments, self._value(arguments.operand))

    def _call(self, arguments: Arguments, value: Vector) -> Vector:
        function, operand = arguments.call.function, arguments.operand
        if function == "I":
            return value
        if function in ("factor", "as.factor"):
            return self._factor(arguments, as_factor(value, operand))
        if function == "relevel":
            return self._relevel(arguments, value)
        if function == "as.numeric" and isinstance(value, Factor):
            return self._level_numbers(value, operand)
        x = as_numbers(value, operand)
        if function in TRANSFORMS:
            return self._transform(arguments, x)
        if base := arguments.numbers("base", 1):
            exact = {2.0: np.log2, 10.0: np.log10}.get(base[0])
            return exact(x) if exact else np.log(x) / np.log(base[0])
        return UNARY[function](x) if function in UNARY else x

    def _level_numbers(self, factor: Factor, node: Node) -> Floats:
        if factor.kind != "factor":
            return as_spelt_numbers(factor, node)
        spelt = tuple(map(spelt_number, factor.levels))
        if self.learning and spelt != factor.numbers and not np.isnan(spelt).any():
            warn(
                f"as.numeric({node.label}) gives the positions 1, 2, ... of the levels, as in R, "
                f"and not {listing(map(level_label, spelt))}. For those, use a numeric column.",
                DataWarning,
            )
        return factor.lookup(factor.numbers)

    def _state(self, arguments: Arguments, learn: Callable[[], State]) -> State:
        call = arguments.call
        if call.source not in self.states:
            if not self.learning:
                raise FormulaError(
                    f"{call.label} depends on the data, and is not in the model's formula. "
                    "Write it exactly as it is there."
                )
            if not call.variables:
                raise FormulaError(f"{call.label} reads no column. Give it one.")
            self.states[call.source] = learn()
        return self.states[call.source]

    def _transform(self, arguments: Arguments, x: Floats) -> Vector:
        transform = TRANSFORMS[arguments.call.function]

        def learn() -> State:
            check_finite(x, subject(arguments.operand), self.index)
            state = transform.learn(x, arguments)
            if not all(np.isfinite(numbers).all() for numbers in state.values()):
                raise DataError(
                    f"{arguments.call.label} cannot be computed at the scale of "
                    f"{arguments.operand.label}. Change the unit of that column."
                )
            return state

        columns = transform.apply(x, arguments, self._state(arguments, learn))
        return columns[0] if len(columns) == 1 else Basis(columns)

    def _recode(self, factor: Factor, levels: Sequence[str], node: Node) -> Any:
        if self.strict and (unseen := [x for x in factor.present() if x not in levels]):
            raise unseen_levels(node, unseen, levels)
        return factor.codes_in(levels)

    def _factor(self, arguments: Arguments, factor: Factor) -> Factor:
        def learn() -> State:
            given = arguments.options.get("levels", [])
            levels = [factor.find(value) or level_label(value) for value in given]
            if len(set(levels)) < len(levels):
                raise arguments.invalid("levels", "distinct")
            return {"levels": levels or factor.present()}

        levels = self._state(arguments, learn)["levels"]
        labels = [level_label(value) for value in arguments.options.get("labels", levels)]
        if len(labels) == 1 < len(levels):
            labels = [f"{labels[0]}{number}" for number in range(1, len(levels) + 1)]
        if len(labels) != len(levels):
            raise arguments.invalid("labels", f"one for each of the levels {listing(levels)}")
        return make_factor(self._recode(factor, levels, arguments.operand), labels)

    def _relevel(self, arguments: Arguments, value: Vector) -> Factor:
        factor = as_factor(value, arguments.operand)

        def learn() -> State:
            given, present = arguments.options.get("ref", []), factor.present()
            first = None
            if len(given) == 1 and isinstance(given[0], float) and value is factor:
                # As in R, a number counts the levels.
                first = dict(zip(factor.numbers, factor.levels, strict=True)).get(given[0])
            elif len(given) == 1:
                first = factor.find(given[0])
            if first not in present:
                raise arguments.invalid("ref", f"one of {listing(present, 12, 'or')}, in quotes")
            return {"levels": [first, *(level for level in factor.levels if level != first)]}

        levels = self._state(arguments, learn)["levels"]
        return make_factor(self._recode(factor, levels, arguments.operand), levels)

    def _compare(self, call: Call) -> Logical:
        sides = [(self._value(node), node) for node in call.args]
        if call.function in ("==", "!="):
            (left, node), (right, other) = sorted(sides, key=lambda side: not side[1].variables)
            equal = None
            if isinstance(left, Factor) and isinstance(right, Factor):
                known = [side.lookup([0] * len(side.levels)) for side in (left, right)]
                equal = _logical(left.codes == right.codes_in(left.levels), *known)
            elif isinstance(right, str):
                equal = self._among(left, node, [right])
            elif isinstance(left, Factor) and not other.variables:
                equal = self._among(left, node, constants(other))
            if equal is not None:
                return equal if call.function == "==" else Logical(1 - equal.truth)
        operands = [as_numbers(*side) for side in sides]
        return _logical(COMPARISONS[call.function](*operands), *operands)

    def _among(self, value: Vector, node: Node, wanted: list[Any]) -> Logical:
        if not isinstance(value, Factor):
            x = as_numbers(value, node)
            numbers = [spelt_number(item) if isinstance(item, str) else item for item in wanted]
            if not np.isnan(numbers).any():
                return _logical(np.isin(x, numbers), x)
            value = as_factor(value, node)
        found = {item: value.find(item) for item in wanted}
        absent = [
            item if isinstance(item, str) else Constant(item).label
            for item, level in found.items()
            if level is None
        ]
        if absent and self.learning:
            message = (
                f"{subject(node)} never holds {listing(absent, last='or')} in the rows used. "
                f"Its values are {listing(value.present(), 12)}: check the spelling."
            )
            if len(absent) == len(found):
                raise DataError(message)
            warn(message, DataWarning)
        matches = set(found.values())
        return Logical(value.lookup([level in matches for level in value.levels]))

    @staticmethod
    def _connect(function: str, operands: list[Floats]) -> Logical:
        truths = [_logical(operand != 0, operand).truth for operand in operands]
        if function == "!":
            return Logical(1 - truths[0])
        # One false side settles an 'and', and one true side an 'or', even if the other is NaN.
        left, right = truths
        settled = float(function == "|")
        return Logical(np.where((left == settled) | (right == settled), settled, left * right))
