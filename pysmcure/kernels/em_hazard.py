"""Risk sets and the weighted Breslow estimate, over subjects sorted by time.

A group of tied times keeps its number of events at its first row, and zero at the others. Sums
over risk sets are then plain sums from a row to the end.
"""

from pysmcure.arrays import Floats
from pysmcure.kernels.compile import kernel

TINY = 1e-300


@kernel
def tied_events(
    time: Floats, events: Floats, included: Floats, tolerance: float, deaths: Floats
) -> int:
    """Gather the weighted `events` into `deaths`, and return where the zero tail starts.

    Among the rows where `included` is positive, neighbouring times are tied when their gap is
    within `tolerance`, absolutely or relative to the mean distinct time.
    """
    total, count, last = 0.0, 0.0, -1e308
    for i in range(len(time)):
        if included[i] > 0.0 and time[i] != last:
            total, count, last = total + abs(time[i]), count + 1.0, time[i]
    gap = tolerance * max(1.0, total / count)
    first, followed, last = 0, 0, -1e308
    for i in range(len(time)):
        deaths[i] = 0.0
        if included[i] > 0.0:
            if time[i] - last > gap:
                first = i
            last = time[i]
            deaths[first] += events[i]
            if deaths[first] > 0.0:
                followed = i + 1
    return followed


@kernel
def breslow(deaths: Floats, risk: Floats, length: int, at_risk: Floats, hazard: Floats) -> None:
    """Set at_risk[i] = Σ_{j ≥ i} risk[j] and hazard[i] = Σ_{j ≤ i} deaths[j] / at_risk[j]."""
    total = TINY
    for i in range(length - 1, -1, -1):
        total += risk[i]
        at_risk[i] = total
    total = 0.0
    for i in range(length):
        total += deaths[i] / at_risk[i]
        hazard[i] = total
