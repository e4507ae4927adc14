"""The model as it was written, and the model that R's smcure makes of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.compat.arguments import Arguments
from pysmcure.errors import OptionError, listing
from pysmcure.estimators.em_problem import Problem, make_problem
from pysmcure.inputs.build import build_design
from pysmcure.inputs.design import Design
from pysmcure.inputs.formula import Call, Constant, Name, Node
from pysmcure.inputs.formula.collation import english_key
from pysmcure.inputs.formula.terms import DOT
from pysmcure.inputs.formula.vectors import Factor
from pysmcure.inputs.frames import Table
from pysmcure.inputs.sample import Sample, read_sample

INTERCEPT = "(Intercept)"


@dataclass(frozen=True)
class Setup:
    """What the drop-in fits."""

    sample: Sample
    design: Design
    problem: Problem  # without the stray offset
    stray_offset: Floats | None  # under quirks, smcure's offset, in the sample's order
    bnm: list[str]
    betanm: list[str]

    @cached_property
    def position(self) -> Ints:
        """Where each row of the sample stands among the sorted subjects."""
        position = np.empty_like(self.design.order)
        position[self.design.order] = np.arange(len(position))
        return position


def differences(arguments: Arguments) -> list[str]:
    """Describe each way in which smcure would depart from the model as written."""
    found = []
    if factors := _incidence_factors(arguments):
        found.append(
            f"for {listing(factors)} in cureform, smcure codes the levels 1, 2, 3 or stops, "
            "where treatment contrasts are meant"
        )
    if not _is_plain_sum(arguments.incidence) and DOT.name not in arguments.incidence.variables:
        found.append(
            f"for cureform ~ {arguments.incidence.label}, smcure uses the bare columns "
            f"{listing(arguments.incidence.variables)} in place of the terms as written"
        )
    if arguments.link != "logit":
        found.append(
            f"for link={arguments.link!r}, smcure still uses the logit in its E-step and its "
            "predictions"
        )
    if arguments.offset is not None:
        found.append(
            "smcure puts the offset into both M-steps but not the E-step, and does not resample "
            "it, where it belongs to the latency throughout"
        )
    if any(_is_call(node, "offset") for node in arguments.latency.walk()):
        found.append("smcure ignores an offset() term in the formula")
    return found


def written_formulas(arguments: Arguments) -> tuple[str, str]:
    """Return the formula, with the offset as one of its terms, and the cureform."""
    latency = _plus_offset(arguments.latency, arguments.offset)
    return Call("~", (arguments.outcome, latency)).source, f"~ {arguments.incidence.source}"


def set_up(arguments: Arguments) -> Setup:
    formula, cureform = written_formulas(arguments)
    renamed: dict[str, str] = {}
    if arguments.quirks:
        incidence, renamed = _bare_incidence(arguments)
        # The offset rides on the incidence only to be read and checked.
        cureform = f"~ {_plus_offset(incidence, _bare_offset(arguments.offset)).source}"
        formula = arguments.formulas["formula"].source
    sample = read_sample(formula, arguments.complete, cureform)
    design = build_design(sample, arguments.link, arguments.em.latency)
    problem, stray_offset = make_problem(design, arguments.em.latency), None
    if arguments.quirks:
        if arguments.offset is not None:
            stray_offset = np.empty(design.n_rows)
            stray_offset[design.order] = problem.offsets[0]
        problem = replace(problem, offsets=np.zeros_like(problem.offsets), e_link=0)
    # smcure names an incidence column by its variable: no backquotes, and no TRUE.
    for name, column in sample.coding.incidence.types.items():
        renamed[Name(name).label + "TRUE" * (column.kind == "logical")] = name
    bnm = [INTERCEPT, *(renamed.get(name, name) for name in sample.coding.incidence.names)]
    betanm = [INTERCEPT] * (arguments.em.latency == "aft") + list(sample.coding.latency.names)
    return Setup(sample, design, problem, stray_offset, bnm, betanm)


def with_stray_offset(problem: Problem, offset: Floats, model: str) -> Problem:
    """Put an offset where smcure does: into both M-steps, and for AFT into the baseline too."""
    offsets = np.zeros_like(problem.offsets)
    offsets[1 if model == "aft" else 2 :] = offset
    return replace(problem, offsets=offsets)


def in_r_order(column: Factor) -> Factor:
    """Order the levels of text as R's factor() does in an English locale."""
    if column.kind != "text":
        return column
    return column.with_levels(sorted(column.levels, key=english_key))


def _is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def _is_plain_sum(side: Node) -> bool:
    return all(
        isinstance(node, Name) or node.source == "1" or _is_call(node, "+", "(")
        for node in side.walk()
    )


def _plus_offset(side: Node, offset: Node | None) -> Node:
    if offset is None:
        return side
    if isinstance(side, Call) and not _is_call(side, "+", "-", "offset"):
        side = Call("(", (side,))
    return Call("+", (side, Call("offset", (offset,))))


def _incidence_factors(arguments: Arguments) -> list[str]:
    table = Table(arguments.complete)
    names = [name for name in arguments.incidence.variables if name != DOT.name]
    return [name for name in names if isinstance(table.read(name), Factor)]


def _bare_incidence(arguments: Arguments) -> tuple[Node, dict[str, str]]:
    """Return smcure's incidence terms, and its names for any that are named otherwise here.

    Where smcure stops, as on a factor beside other variables, there is no quirk to follow.
    """
    names = arguments.incidence.variables
    if DOT.name in names or not names:
        return arguments.incidence, {}
    side: Node = Name(names[0])
    if len(names) == 1 and isinstance(column := Table(arguments.frame).read(names[0]), Factor):
        # Levels that no complete row holds still count.
        levels = Call("c", tuple(map(Constant, in_r_order(column).levels)))
        codes = Call("as.numeric", (Call("factor", (side,), (("levels", levels),)),))
        return codes, {codes.label: names[0]}
    for name in names[1:]:
        side = Call("+", (side, Name(name)))
    return side, {}


def _bare_offset(offset: Node | None) -> Node | None:
    if offset is not None and len(offset.variables) != 1:
        raise OptionError(
            f"smcure takes one column as its offset, so quirks=True cannot follow it for "
            f"{offset.label}. Compute the offset as a column of the data."
        )
    return offset and Name(offset.variables[0])
