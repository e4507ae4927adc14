"""python -m validation.benchmark [public] [scaling] [corrections] [designs] [parametric] ...

The other parts are `penalised` and `startup`. A miss exits 1.
"""

import os
import platform
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import pysmcure as pc
from validation.benchmark import (
    corrections,
    designs,
    parametric,
    penalised,
    public,
    scaling,
    startup,
)
from validation.benchmark.report import Verdicts
from validation.sources import exit_without

BOTH = ["prostate", "e1684"]
DATA_NEEDED = {"public": BOTH, "corrections": BOTH, "startup": ["prostate"]}

for name in sys.argv[1:] or DATA_NEEDED:
    exit_without(*DATA_NEEDED.get(name, []))
warnings.simplefilter("ignore", pc.PysmcureWarning)
verdicts = Verdicts()
libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "pandas"))
print(
    f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; Python {platform.python_version()}, "
    f"{libraries}"
)
with tempfile.TemporaryDirectory() as folder:
    parts = {
        "public": lambda: public.run(verdicts, Path(folder)),
        "scaling": lambda: scaling.run(verdicts, Path(folder)),
        "corrections": lambda: corrections.run(verdicts, Path(folder)),
        "designs": lambda: designs.run(verdicts, Path(folder)),
        "parametric": lambda: parametric.run(verdicts, Path(folder)),
        "penalised": lambda: penalised.run(verdicts, Path(folder)),
        "startup": lambda: startup.run(verdicts, Path(folder)),
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
if verdicts.missed:
    sys.exit(f"Missed: {'; '.join(verdicts.missed)}")
