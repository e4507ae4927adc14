"""The rank estimator from a nearby start, for one data set or a whole batch of noisy copies.

While the slopes β stay put, the EM creeps towards maximum likelihood for the incidence and the
baseline, with residuals in place of times. Newton's method goes there at once, and leaves the same
fixed points.
"""

from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.kernels.compile import helper, kernel
from pysmcure.kernels.elementary import exp, log
from pysmcure.kernels.gehan import minimise_gehan
from pysmcure.kernels.likelihood import Problem, Workspace
from pysmcure.kernels.newton import CONVERGED, NEWTON, UNFINISHED, maximise
from pysmcure.kernels.ranks import (
    CYCLING,
    HAZARD,
    RUNNING,
    SURVIVAL,
    WEIGHTED,
    State,
    begin,
    distance,
    expect,
    fill_hazard,
    fit_incidence,
)

# A step in the mean chance of being uncured, times √n: a 250th of its standard error, or so.
NEGLIGIBLE = 0.002
FREE_STEPS = 10


class Leaps(NamedTuple):
    """What `settle` writes to, besides the state."""

    ranked: Problem  # the subjects in the order of their residuals, with room for every event
    work: Workspace
    point: Floats  # (p + events,)
    held: Floats  # (n,) the weighted chances of being uncured, before a step
    heading: Floats  # (n,) the last whole step in them


@helper
def _in_rank_order(state: State, leaps: Leaps) -> Problem:
    """State the likelihood given β, and start its log jumps from those of the row of hazards."""
    room, order, hazard = leaps.ranked, state.residuals.order, state.rows[HAZARD]
    p, m, followed = room.n_incidence, 0, 0
    for rank in range(len(order)):
        i, jump = order[rank], hazard[rank] - (hazard[rank - 1] if rank else 0.0)
        if jump > 0.0:
            leaps.point[p + m], room.events[m], room.continues[m + 1] = log(jump), 0.0, 1.0
            m += 1
        room.event[rank], room.weight[rank] = state.event[i], state.incidence.weight[i]
        room.slot[rank] = m
        room.events[max(m - 1, 0)] += state.residuals.events[i]
        followed += state.rows[SURVIVAL, i] > 0.0
    room.continues[m + 1] = 0.0
    for j in range(p + 1):
        source, target = state.columns[j if j < p else len(state.theta)], room.columns[j]
        for rank in range(len(order)):
            target[rank] = source[order[rank]]
    return Problem(
        room.columns, room.source, room.event, room.weight, room.slot, room.events[:m],
        followed, p, room.link, room.continues, room.entry_slot,
    )  # fmt: skip


@helper
def _maximise_given_slopes(state: State, leaps: Leaps) -> int:
    """Move θ's incidence and the row of survival to their maximum."""
    problem, p = _in_rank_order(state, leaps), leaps.ranked.n_incidence
    point = leaps.point[: p + len(problem.events)]
    for j in range(p):
        point[j] = state.theta[j]
    status = maximise(problem, problem.columns, point, NEWTON, 1e-8, 100, leaps.work)[0]
    for j in range(p):
        state.theta[j], state.drift[j] = point[j], leaps.work.step[j]
    level, taken = 0.0, 0
    for rank in range(problem.n_followed):
        if problem.slot[rank] > taken:
            level, taken = level + exp(point[p + taken]), taken + 1
        state.rows[SURVIVAL, state.residuals.order[rank]] = exp(-level)
    return status


@helper
def _restart_incidence(state: State) -> None:
    """Come back from near infinity, where the likelihood is too flat to show the way."""
    for j in range(state.incidence.twice.n_incidence):
        state.theta[j] = state.history[0, j]


@kernel
def settle(state: State, leaps: Leaps) -> tuple[int, int]:
    """Iterate from where `begin` left the state. Returns (status, iterations).

    Where there is no fixed point, whole steps would circle widely. So a step that turns back halves
    all later ones, and they close in on the place that the EM circles round.
    """
    theta, history, weighted = state.theta, state.history, state.rows[WEIGHTED]
    p, n, held, heading = leaps.ranked.n_incidence, len(weighted), leaps.held, leaps.heading
    unit = 0.0
    for i in range(n):
        unit += NEGLIGIBLE * state.incidence.weight[i] / np.sqrt(n)
    status, radius, share, before = CONVERGED, 0.05, 1.0, 0.0
    for k in range(1, len(history)):
        solved = len(theta) == p or minimise_gehan(state.residuals, weighted, theta[p:], radius)
        moved = distance(theta, history[k - 1], p)
        if k > 1 and share == 1.0 and moved == 0.0:
            return (status if solved else UNFINISHED), k
        fill_hazard(state)
        if status != CONVERGED:
            _restart_incidence(state)
        status, radius = _maximise_given_slopes(state, leaps), 1e-4 + 0.3 * moved
        for j in range(len(theta)):
            history[k, j] = theta[j]
        for i in range(n):
            held[i] = weighted[i]
        expect(state)
        length = turn = 0.0
        for i in range(n):
            step = weighted[i] - held[i]
            length, turn, heading[i] = length + abs(step), turn + step * heading[i], step
        back = k > 2 and turn < 0.0
        share = min(0.5 * share if back and length > 0.5 * before else share, FREE_STEPS / k)
        for i in range(n):
            weighted[i] = held[i] + share * heading[i]
        if share < 1.0 and share * length < (unit if back else 0.1 * unit):
            _restart_incidence(state)
            status = fit_incidence(state)
            for j in range(len(theta) if status == CONVERGED else 0):
                state.drift[j] = 0.0
            return (CYCLING if status == CONVERGED else status), k
        before = length
    return RUNNING, len(history) - 1


@kernel
def refit_ranks(
    state: State,
    leaps: Leaps,
    columns: Floats,
    start: Floats,
    grid: Floats,
    hazard: Floats,
    thetas: Floats,
    statuses: Ints,
    hazards: Floats,
) -> None:
    """Fit each of `columns`, (C, P + 2, n), from one estimate. `hazards` are on its grid."""
    residuals, n = state.residuals, len(state.event)
    for c in range(len(columns)):
        for j in range(len(state.columns)):
            for i in range(n):
                state.columns[j, i] = columns[c, j, i]
        begin(state, start, grid, hazard)
        statuses[c] = settle(state, leaps)[0]
        fill_hazard(state)
        for j in range(len(start)):
            thetas[c, j] = state.theta[j]
        rank = 0
        for k in range(len(grid)):
            while rank < n and np.exp(min(max(residuals.values[rank], -700.0), 700.0)) <= grid[k]:
                rank += 1
            hazards[c, k] = state.rows[HAZARD, rank - 1] if rank else 0.0
