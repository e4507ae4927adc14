"""Carry noise from its sources to every model column that is built from them."""

from dataclasses import dataclass

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.errors import DataError, OptionError
from pysmcure.estimators.base import Copies
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.design import Design
from pysmcure.inputs.formula import Name, Node, Values, parse_expression
from pysmcure.inputs.formula.nodes import calls
from pysmcure.inputs.sample import Sample
from pysmcure.measurement.sources import Source

ROUNDINGS = ("floor", "ceiling", "trunc", "as.integer", "round")


@dataclass(frozen=True)
class Rebuilder:
    """The rows of `Design.columns` that change, each distinct one once."""

    coding: Coding
    values: Values  # in the Sample's order
    sources: tuple[Source, ...]
    source_row: Ints  # for each row of the columns, its row in a copy, or −1
    plain: tuple[tuple[int, int], ...]  # (row, source): the source itself, which needs no formula
    derived: tuple[int, ...]  # rows to evaluate again, with knots and centres held fixed

    def copies(self, design: Design, shifts: Floats, amplitudes: Floats | None) -> Copies:
        values = np.empty((*shifts.shape[:3], len(self.plain) + len(self.derived), design.n_rows))
        for row, source in self.plain:
            target = values[..., self.source_row[row], :]
            np.multiply(shifts[..., source, :], 1 / _scaling(design, row)[1], out=target)
            target += design.columns[row]
        if self.derived:
            noisy, overrides = self._noisy_values(design, shifts)
            for row in self.derived:
                centre, scale = _scaling(design, row)
                column = self._evaluate(design, row, noisy, overrides)
                values[..., self.source_row[row], :] = (column - centre) / scale
        return Copies(self.source_row, values, amplitudes)

    def _noisy_values(self, design: Design, shifts: Floats) -> tuple[Values, dict[Node, Floats]]:
        noisy = {name: value[design.order] for name, value in self.values.items()}
        overrides: dict[Node, Floats] = {}
        for position, source in enumerate(self.sources):
            value = overrides[source.node] = (
                source.observed[design.order] + shifts[..., position, :]
            )
            if source.is_invertible:
                noisy[source.node.variables[0]] = source.invert(value)
        return noisy, overrides

    def _evaluate(
        self, design: Design, row: int, noisy: Values, overrides: dict[Node, Floats]
    ) -> Floats:
        incidence, latency = self.coding.incidence, self.coding.latency
        p, size = design.n_incidence, design.n_coefficients
        if row < size:
            encoder, position = (incidence, row - 1) if row < p else (latency, row - p)
            name, column = encoder.terms[position], encoder.columns(noisy, overrides, [position])[0]
        elif row < size + 2:
            offset = (incidence, latency)[row - size].offset(noisy, overrides)
            name, column = "the offset", np.asarray(offset)
        else:
            node = design.variables[row - size - 2]
            name, column = node.label, np.asarray(incidence.evaluate(node, noisy, overrides), float)
        if not np.isfinite(column).all():
            variables = [source.node.variables[0] for source in self.sources]
            term = Name(name) if size <= row < size + 2 else parse_expression(name)
            variable = next((v for v in variables if v in term.variables), variables[0])
            if calls(term, *ROUNDINGS):
                raise DataError(
                    f"The noise that SIMEX adds gives {name} a value that it is not defined for, "
                    f"or a level that no subject has. Group {variable!r} with cut() instead."
                )
            raise DataError(
                f"The noise that SIMEX adds pushes {variable!r} out of the domain of {name}. "
                "Describe the error on the log scale instead, where it is multiplicative, as in "
                f"error_sd={{'log({Name(variable).label})': 0.3}}."
            )
        return column


def plan_rebuild(sample: Sample, design: Design, sources: tuple[Source, ...]) -> Rebuilder:
    coding = sample.coding
    for source in sources:
        _check_reach(source, coding, design)
    noisy = {name for source in sources for name in source.node.variables}
    changed: dict[int, str] = {}  # row: a label that identical rows share
    for side, (encoder, first) in enumerate(
        [(coding.incidence, 1), (coding.latency, design.n_incidence)]
    ):
        for position in encoder.depends_on(noisy):
            changed[first + position] = encoder.names[position]
        if not noisy.isdisjoint(encoder.offset_variables):
            changed[design.n_coefficients + side] = f"\0offset {side}"
    unscaled = design.n_coefficients + 2
    for row, node in enumerate(design.variables, start=unscaled):
        if not noisy.isdisjoint(node.variables):
            changed[row] = "\0" + node.label

    source_row = np.full(len(design.columns), -1, dtype=np.int64)
    by_label = {source.node.label: position for position, source in enumerate(sources)}
    first_row: dict[str, int] = {}
    plain: list[tuple[int, int]] = []
    derived: list[int] = []
    for row, label in changed.items():
        twin = first_row.setdefault(label, row)
        if twin != row and np.array_equal(design.columns[twin], design.columns[row]):
            source_row[row] = source_row[twin]
            continue
        source_row[row] = len(plain) + len(derived)
        if (source_position := by_label.get(label.removeprefix("\0"))) is None:
            derived.append(row)
        else:
            plain.append((row, source_position))
    values = sample.values if derived else {}
    return Rebuilder(coding, values, sources, source_row, tuple(plain), tuple(derived))


def _scaling(design: Design, row: int) -> tuple[float, float]:
    scaling = design.scaling
    return (scaling.centre[row], scaling.scale[row]) if row < len(scaling.scale) else (0.0, 1.0)


def _check_reach(source: Source, coding: Coding, design: Design) -> None:
    """Refuse noise that could reach only some of the terms built from a variable."""
    waiting = [*coding.incidence.expressions, *coding.latency.expressions]
    waiting += design.variables
    for node in waiting:
        if node == source.node:
            continue
        if (
            isinstance(node, Name)
            and node.name in source.node.variables
            and not source.is_invertible
        ):
            raise OptionError(
                f"An error on {source.label!r} does not determine the error of {node.name!r}, "
                "which the fit also uses outside that term. Describe the error of "
                f"{node.name!r} itself, or put {source.label} in a column of its own."
            )
        waiting.extend(node.children)
