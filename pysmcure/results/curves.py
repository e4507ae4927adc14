"""A fitted model's survival curves, with delta-method intervals on a scale that keeps to [0, 1]."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Bools, Floats, Ints
from pysmcure.inference.uncertainty import curve_knots
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.design import Scaling
from pysmcure.results.links import cure_interval, predictor, probabilities

# A time this close to a step, relatively, is at the step.
TIME_TOLERANCE = {"ph": 1.5e-8, "aft": 1e-7}


class Band(NamedTuple):
    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Specification:
    """What is fixed before any estimate: the terms, their scaling, and the model's form."""

    coding: Coding
    scaling: Scaling
    link: str
    latency: str


@dataclass(frozen=True)
class Curves:
    """θ and the baseline at the covariate means. Profiles are standardised columns, (P + 2, k)."""

    specification: Specification
    theta: Floats
    times: Floats
    cumulative_hazard: Floats

    def predictors(self, profiles: Floats) -> tuple[Floats, Floats]:
        p = self.specification.scaling.n_incidence
        return (
            self.theta[:p] @ profiles[:p] + profiles[-2],
            self.theta[p:] @ profiles[p:-2] + profiles[-1],
        )

    @np.errstate(over="ignore")
    def clock(self, times: Floats, latency: Floats) -> tuple[Floats, Floats]:
        """Return the baseline's time, and the multiplier of its hazard, for a latency predictor."""
        factor = np.exp(np.clip(latency, -600, 600))
        return (
            (times, factor)
            if self.specification.latency == "ph"
            else (times / factor, np.ones_like(factor))
        )

    def locate(self, clock: Floats) -> tuple[Ints, Bools]:
        """Return the number of steps taken by each baseline time, and whether it is in the tail."""
        margin = 1 + TIME_TOLERANCE[self.specification.latency]
        return self.times.searchsorted(clock * margin, side="right"), clock > self.times[
            -1
        ] * margin

    @cached_property
    def steps(self) -> Floats:
        """The cumulative hazard after 0, 1, … m steps."""
        return np.concatenate(([0.0], self.cumulative_hazard))

    @np.errstate(over="ignore")
    def at_own_times(self, profiles: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return φ, 1 − φ and the cumulative hazard if uncured, which is infinite in the tail."""
        incidence, latency = self.predictors(profiles)
        clock, risk = self.clock(times, latency)
        taken, tail = self.locate(clock)
        phi, cured, _ = probabilities(self.specification.link, incidence)
        return phi, cured, np.where(tail, np.inf, self.steps[taken] * risk)


class _Reading(NamedTuple):
    """The uncured's curve at some times, one row a profile."""

    survival: Floats
    hazard: Floats
    sensitivity: Floats  # of the hazard, to the latency predictor
    segment: Ints  # the pair of knots that the time lies between
    fraction: Floats  # of that segment's rise


class Survival:
    """Survival for some profiles, each given survival to a time of its own.

    `covariance` is that of θ followed by the baseline at `curve_knots`, or of θ alone. Between
    knots the baseline's error is interpolated, plus a Brownian bridge for the steps in between.
    Infinities arise and are handled here, so callers silence NumPy's warnings.
    """

    def __init__(self, curves: Curves, covariance: Floats, profiles: Floats, given: Floats) -> None:
        self._curves, self._link = curves, curves.specification.link
        size, p = len(curves.theta), curves.specification.scaling.n_incidence
        self._nodes = np.concatenate(([0], curve_knots(len(curves.times)) + 1))
        self._knows_baseline = len(covariance) > size
        joint = np.zeros((size + len(self._nodes),) * 2)
        known = np.delete(np.arange(len(joint)), size)[: len(covariance)]
        joint[np.ix_(known, known)] = covariance
        self._baseline = joint[size:, size:]

        x, z = profiles[:p].T, profiles[p:-2].T
        with_x, with_z = x @ joint[:p], z @ joint[p:size]
        self._x_baseline, self._z_baseline = with_x[:, size:], with_z[:, size:]
        self._xx = (with_x[:, :p] * x).sum(axis=1, keepdims=True)
        self._xz = (with_x[:, p:size] * z).sum(axis=1, keepdims=True)
        self._zz = (with_z[:, p:size] * z).sum(axis=1, keepdims=True)
        self._incidence, self.latency = (eta[:, None] for eta in curves.predictors(profiles))
        # Time zero conditions on nothing, even if there are events at zero.
        start, self._risk = curves.clock(np.where(given > 0, given, -1.0)[:, None], self.latency)
        self._start = self._read(start)
        self.given_in_tail = given[self._start.survival[:, 0] == 0]

    def population(self, clock: Floats, z: float) -> Band:
        """Return survival, with an interval on the link's scale so that it ends as the cure's."""
        start, end = self._start, self._read(clock)
        phi, cured, density = probabilities(self._link, self._incidence)
        drop = np.maximum(start.survival - end.survival, 0.0)
        remaining = cured + phi * (start.survival - drop)
        total = remaining + phi * drop
        survival = np.where(phi * drop > 0, remaining / total, 1.0)
        failure = phi * drop / total
        eta = predictor(self._link, failure, survival)
        # These are the derivatives of logit(1 − survival).
        sd = self._sd(
            density / (phi * remaining),
            (end, end.survival * (1 / drop + phi / remaining)),
            (start, -start.survival / drop),
        )
        slope = survival * failure / probabilities(self._link, eta)[2]
        margin = z * sd * np.where(slope > 0, slope, 1.0)
        return self._band(survival, cure_interval(self._link, eta, margin), ~np.isfinite(eta))

    def uncured(self, clock: Floats, z: float) -> Band:
        """Return survival, with an interval on the scale of the log cumulative hazard."""
        start, end = self._start, self._read(clock)
        hazard = np.maximum(end.hazard - start.hazard, 0.0)
        survival = np.exp(-hazard) * (end.survival > 0)
        margin = z * self._sd(np.zeros(1), (end, 1 / hazard), (start, -1 / hazard))
        limits = cure_interval("cloglog", np.log(hazard), margin)
        return self._band(survival, limits, (hazard == 0) | (survival == 0))

    def _band(self, value: Floats, limits: tuple[Floats, Floats], certain: Bools) -> Band:
        exact = np.where(np.isnan(self._xx), np.nan, value)
        lower, upper = (np.where(certain, exact, limit) for limit in limits)
        return Band(value, np.minimum(lower, value), np.maximum(upper, value))

    def _read(self, clock: Floats) -> _Reading:
        steps, nodes = self._curves.steps, self._nodes
        taken, tail = self._curves.locate(clock)
        hazard = steps[taken] * self._risk
        segment = np.maximum(nodes.searchsorted(taken) - 1, 0)
        low, high = nodes[segment], nodes[segment + 1]
        rise = steps[high] - steps[low]
        fraction = (taken - low) / (high - low)
        np.divide(steps[taken] - steps[low], rise, out=fraction, where=rise > 0)
        ph = self._curves.specification.latency == "ph"
        sensitivity = hazard if ph else -self._slope(clock)
        survival = np.where(tail, 0.0, np.maximum(np.exp(-hazard), 1e-300))
        return _Reading(survival, hazard, sensitivity, segment, fraction)

    def _slope(self, clock: Floats) -> Floats:
        """Return the baseline hazard's slope in log time, as a secant since it moves in steps."""
        times, steps = self._curves.times, self._curves.steps
        width = 0.7 * np.log(times).std() * len(times) ** -0.2 + 1e-9
        later, earlier = (times.searchsorted(clock * np.exp(shift)) for shift in (width, -width))
        return (steps[later] - steps[earlier]) / (2 * width)

    def _sd(self, by_incidence: Floats, *by_hazard: tuple[_Reading, Floats]) -> Floats:
        """Return the SD of a function with these derivatives in η and in the hazards read."""
        by_latency = sum(slope * reading.sensitivity for reading, slope in by_hazard)
        variance = by_incidence * (by_incidence * self._xx + 2 * by_latency * self._xz)
        variance = variance + by_latency**2 * self._zz
        unknown = np.isnan(self._xx)
        for reading, slope in by_hazard:
            by_baseline = slope * self._risk
            cross = by_incidence * _interpolate(self._x_baseline, reading)
            cross = 2 * (cross + by_latency * _interpolate(self._z_baseline, reading))
            for other, other_slope in by_hazard:
                cross = cross + other_slope * self._risk * self._between(reading, other)
            variance = variance + by_baseline * cross
            if not self._knows_baseline:
                unknown = unknown | ((slope != 0) & (reading.hazard != 0))
        # A profile far beyond the data can overflow, and its interval is then all of [0, 1].
        variance = np.where(np.isfinite(variance), np.maximum(variance, 0.0), np.inf)
        return np.where(unknown, np.nan, np.sqrt(variance))

    def _between(self, one: _Reading, other: _Reading) -> Floats:
        """Return the covariance of the baseline at two times."""
        cov, i, j, u, v = self._baseline, one.segment, other.segment, one.fraction, other.fraction
        lower = (1 - v) * cov[i, j] + v * cov[i, j + 1]
        upper = (1 - v) * cov[i + 1, j] + v * cov[i + 1, j + 1]
        rise = cov[i, i] + cov[i + 1, i + 1] - 2 * cov[i, i + 1]
        return (1 - u) * lower + u * upper + (i == j) * rise * (np.minimum(u, v) - u * v)


def _interpolate(at_nodes: Floats, reading: _Reading) -> Floats:
    rows, segment = np.arange(len(at_nodes))[:, None], reading.segment
    low = at_nodes[rows, segment]
    return low + reading.fraction * (at_nodes[rows, segment + 1] - low)
