"""What an error variance that was estimated from repeat readings adds to SIMEX's sandwich."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.corrections.simex.path import Path, Simulation
from pysmcure.measurement.error_model import Replicates
from pysmcure.parallel import Runner

STEP = 0.1  # of a variance
FEW_READINGS = 10  # degrees of freedom


def estimated_blocks(simulation: Simulation) -> list[Replicates]:
    return [block for block in simulation.error.blocks if isinstance(block, Replicates)]


def few_readings_doubt(simulation: Simulation) -> str | None:
    target = simulation.target
    for block in estimated_blocks(simulation):
        freedom = block.freedom(target.rows, target.sampling.weight).diagonal()
        if freedom.min() < FEW_READINGS:
            return (
                f"The error variance of {block.sources[freedom.argmin()].label!r} rests on only "
                f"{freedom.min():g} repeat readings. It can be wrong severalfold, and the "
                "intervals are then too narrow. Get more readings, or try a range of SDs with "
                "sensitivity."
            )
    return None


def added_covariance(simulation: Simulation, path: Path, knots: Ints, runner: Runner) -> Floats:
    """Apply the delta method to θ and the hazard at the knots, with the levels stacked.

    A subject's readings scatter independently of their mean, so the two sources of variance add.
    """
    target, size = simulation.target, len(path.lambdas) * (path.theta.shape[1] + len(knots))
    total = np.zeros((size, size))
    for block in estimated_blocks(simulation):
        slopes = np.array(list(_slopes(simulation, block, path, knots, runner)))
        total += slopes.T @ block.pooled_covariance(target.rows, target.sampling.weight) @ slopes
    return total


def _slopes(
    simulation: Simulation, block: Replicates, path: Path, knots: Ints, runner: Runner
) -> Iterator[Floats]:
    """Yield the path's derivative in each entry of the lower triangle, from the same draws.

    Each change adds a multiple of uu', so that the matrix stays a covariance.
    """
    sd = np.sqrt(block.pooled(simulation.target.rows, simulation.target.sampling.weight).diagonal())

    def change(*sources: int) -> Floats:
        u = sd * np.isin(np.arange(len(sd)), sources)
        moved = replace(block, shift=STEP * np.outer(u, u))
        blocks = tuple(moved if other is block else other for other in simulation.error.blocks)
        error = replace(simulation.error, blocks=blocks)
        again = replace(simulation, error=error, knots=None).run(runner)[0]
        return np.hstack([again.theta - path.theta, (again.hazard - path.hazard)[:, knots]]).ravel()

    own = [change(i) for i in range(len(sd))]
    for i, j in np.transpose(np.tril_indices(len(sd))).tolist():
        difference = own[i] if i == j else change(i, j) - own[i] - own[j]
        yield difference / (STEP * sd[i] * sd[j] or 1.0)
