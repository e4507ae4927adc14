"""Run the real smcure from Python, compare with it, and pass fits both ways. Needs R and rpy2."""

from pysmcure.r.comparison import Comparison, compare
from pysmcure.r.objects import from_r, to_r
from pysmcure.r.running import run_smcure

__all__ = ["Comparison", "compare", "from_r", "run_smcure", "to_r"]
