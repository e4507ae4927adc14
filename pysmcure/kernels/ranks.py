"""The EM of the rank estimator, for one data set or for a whole batch of noisy copies."""

from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Floats, Ints
from pysmcure.kernels.compile import helper, kernel
from pysmcure.kernels.elementary import exp
from pysmcure.kernels.gehan import (
    TIED,
    Residuals,
    breslow_on_residuals,
    minimise_gehan,
    sort_residuals,
)
from pysmcure.kernels.likelihood import Problem, Workspace
from pysmcure.kernels.links import uncured_probability
from pysmcure.kernels.newton import CONVERGED, NEWTON, UNFINISHED, maximise

CYCLING, RUNNING = 4, -1
TOLERANCE = 1e-7
LONGEST_CYCLE = 100
ETA, PHI, CURED, SURVIVAL, WEIGHTED, HAZARD, UNCURED, N_ROWS = range(8)


class State(NamedTuple):
    """The data, and all that the iteration writes to. Subjects are in the order of a `Design`."""

    columns: Floats  # (P + 2, n), of which the residuals' columns are a view
    log_time: Floats
    event: Floats
    weight: Floats
    residuals: Residuals
    incidence: Problem  # each subject twice, as in `IncidenceRegression`
    work: Workspace
    rows: Floats  # (N_ROWS, n); the hazard is by rank
    history: Floats  # (iterations + 1, P): the start, and then each iterate
    theta: Floats
    drift: Floats
    point: Floats  # (p + 1,) for the incidence's solver


@helper
def _expect(state: State) -> float:
    """The E-step, from θ's incidence and the row of survival. Returns its largest change."""
    rows, p, n = state.rows, state.incidence.n_incidence, len(state.event)
    eta, phi, cured, uncured = rows[ETA], rows[PHI], rows[CURED], rows[UNCURED]
    for i in range(n):
        eta[i] = state.columns[len(state.theta), i]
    for j in range(p):
        column, coefficient = state.columns[j], state.theta[j]
        for i in range(n):
            eta[i] += coefficient * column[i]
    uncured_probability(state.incidence.link, eta, phi, cured, n)
    change = 0.0
    for i in range(n):
        alive = phi[i] * rows[SURVIVAL, i]
        updated = max(state.event[i], alive / max(cured[i] + alive, 1e-300))
        change, uncured[i] = max(change, abs(updated - uncured[i])), updated
        rows[WEIGHTED, i] = updated * state.weight[i]
    return change


@kernel
def begin(state: State, theta: Floats, grid: Floats, hazard: Floats) -> None:
    """Read the columns, and start from an estimate or, if its `grid` is empty, from the events."""
    size, p, n = len(theta), state.incidence.n_incidence, len(state.event)
    residuals, rows, twice = state.residuals, state.rows, state.incidence.columns
    for j in range(p + 1):
        for i in range(n):
            twice[j, i] = twice[j, n + i] = state.columns[j if j < p else size, i]
    for j in range(size):
        state.theta[j] = state.history[0, j] = theta[j]
    for i in range(n):
        residuals.outcome[i] = state.log_time[i] - state.columns[size + 1, i]
        rows[SURVIVAL, i] = 0.0
    if len(grid):
        sort_residuals(residuals, state.theta[p:])
        taken = 0
        for rank in range(n):
            scaled = np.exp(min(max(residuals.values[rank], -700.0), 700.0))
            while taken < len(grid) and grid[taken] <= scaled:
                taken += 1
            if scaled <= grid[len(grid) - 1] * (1 + TIED):
                rows[SURVIVAL, residuals.order[rank]] = exp(-hazard[taken - 1]) if taken else 1.0
    _expect(state)


@kernel
def fill_hazard(state: State) -> None:
    """Breslow's estimate on the residuals of θ, and each subject's survival from it."""
    sort_residuals(state.residuals, state.theta[state.incidence.n_incidence :])
    rows = state.rows
    breslow_on_residuals(state.residuals, rows[WEIGHTED], rows[HAZARD], rows[SURVIVAL])


@helper
def _fit_incidence(state: State) -> int:
    problem, point, n = state.incidence, state.point, len(state.event)
    p, problem.events[0] = problem.n_incidence, 0.0
    for i in range(n):
        problem.weight[i] = state.rows[WEIGHTED, i]
        problem.weight[n + i] = state.weight[i] - problem.weight[i]
        problem.events[0] += problem.weight[i]
    for j in range(p + 1):
        point[j] = state.theta[j] if j < p else 0.0
    status = maximise(problem, problem.columns, point, NEWTON, 1e-10, 200, state.work)[0]
    for j in range(p):
        state.theta[j] = point[j]
    return status


@helper
def _distance(one: Floats, other: Floats, start: int) -> float:
    largest = 0.0
    for j in range(start, len(one)):
        largest = max(largest, abs(one[j] - other[j]))
    return largest


@helper
def _closes_cycle(state: State, last: int) -> bool:
    """If the last two iterates have come round again, take one period's mean and width."""
    history = state.history
    for earlier in range(last - 2, max(last - LONGEST_CYCLE + 1, 1), -1):
        if not (
            _distance(history[earlier], history[last], 0) < TOLERANCE
            and _distance(history[earlier - 1], history[last - 1], 0) < 10 * TOLERANCE
        ):
            continue
        widest = 0.0
        for k in range(earlier + 1, last):
            for other in range(k + 1, last + 1):
                widest = max(widest, _distance(history[k], history[other], 0))
        if widest > 100 * TOLERANCE:
            for j in range(len(state.theta)):
                low, high, total = np.inf, -np.inf, 0.0
                for k in range(earlier + 1, last + 1):
                    value = history[k, j]
                    low, high, total = min(low, value), max(high, value), total + value
                state.theta[j], state.drift[j] = total / (last - earlier), high - low
            return True
    return False


@kernel
def iterate(state: State, done: int, until: int) -> tuple[int, int]:
    """Go on from `done` iterations. Returns (status, iterations), and RUNNING at `until`."""
    theta, history, p = state.theta, state.history, state.incidence.n_incidence
    for k in range(done + 1, until + 1):
        status = _fit_incidence(state)
        radius = 1e-4 + _distance(history[k - 1], history[k - 2], p) if k > 1 else 0.1
        solved = len(theta) == p or minimise_gehan(
            state.residuals, state.rows[WEIGHTED], theta[p:], radius
        )
        fill_hazard(state)
        change = max(_expect(state), _distance(theta, history[k - 1], 0))
        for j in range(len(theta)):
            history[k, j], state.drift[j] = theta[j], theta[j] - history[k - 1, j]
        if status != CONVERGED and k > 1:
            for j in range(len(theta)):
                state.drift[j] = state.work.step[j] if j < p else 0.0
            return status, k
        if change < TOLERANCE:
            return (CONVERGED if solved else UNFINISHED), k
        if _closes_cycle(state, k):
            return CYCLING, k
    return RUNNING, until


@kernel
def refit_ranks(
    state: State,
    source: Ints,
    copies: Floats,
    start: Floats,
    grid: Floats,
    hazard: Floats,
    thetas: Floats,
    statuses: Ints,
    hazards: Floats,
) -> None:
    """Fit each of the copies, (C, rows, n), from one estimate. `hazards` are on its grid."""
    residuals, n = state.residuals, len(state.event)
    for c in range(len(copies)):
        for j in range(len(source)):
            for i in range(n if source[j] >= 0 else 0):
                state.columns[j, i] = copies[c, source[j], i]
        begin(state, start, grid, hazard)
        statuses[c] = iterate(state, 0, len(state.history) - 1)[0]
        fill_hazard(state)
        for j in range(len(start)):
            thetas[c, j] = state.theta[j]
        rank = 0
        for k in range(len(grid)):
            while rank < n and np.exp(min(max(residuals.values[rank], -700.0), 700.0)) <= grid[k]:
                rank += 1
            hazards[c, k] = state.rows[HAZARD, rank - 1] if rank else 0.0
