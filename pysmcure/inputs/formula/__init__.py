"""R's formula dialect: text -> nodes -> terms -> an Encoder that makes model columns."""

from pysmcure.inputs.formula.encoder import Encoder
from pysmcure.inputs.formula.nodes import Call, Constant, Name, Node
from pysmcure.inputs.formula.parser import parse_expression
from pysmcure.inputs.formula.vectors import Values

__all__ = ["Call", "Constant", "Encoder", "Name", "Node", "Values", "parse_expression"]
