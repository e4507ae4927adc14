"""A fitted model's survival curves, with delta-method intervals on a scale that keeps to [0, 1]."""

from typing import NamedTuple

import numpy as np

from pysmcure.arrays import Bools, Floats
from pysmcure.models.baselines import Reading
from pysmcure.models.cure import Curves
from pysmcure.models.links import CLOGLOG


class Band(NamedTuple):
    value: Floats
    lower: Floats
    upper: Floats


class _Reading(NamedTuple):
    """The uncured's curve at some times, one row a profile."""

    survival: Floats
    hazard: Floats
    sensitivity: Floats  # of the hazard, to the latency predictor
    baseline: Reading


class Survival:
    """Survival for some profiles, each given survival to a time of its own.

    `covariance` is that of θ followed by the baseline's knots, or of θ alone.
    Infinities arise and are handled here, so callers silence NumPy's warnings.
    """

    def __init__(self, curves: Curves, covariance: Floats, profiles: Floats, given: Floats) -> None:
        form, size = curves.specification, len(curves.theta)
        self._curves, self._link, p = curves, form.link, form.scaling.n_incidence
        self._knows_baseline = len(covariance) > size
        joint = np.pad(covariance, (0, size + len(curves.baseline.knots) - len(covariance)))
        self._baseline = joint[size:, size:]

        x, z = profiles[form.scaling.incidence].T, profiles[form.scaling.latency].T
        with_x, with_z = x @ joint[:p], z @ joint[p:size]
        self._x_baseline, self._z_baseline = with_x[:, size:], with_z[:, size:]
        self._xx = (with_x[:, :p] * x).sum(axis=1, keepdims=True)
        self._xz = (with_x[:, p:size] * z).sum(axis=1, keepdims=True)
        self._zz = (with_z[:, p:size] * z).sum(axis=1, keepdims=True)
        self._incidence, self.latency = (eta[:, None] for eta in curves.predictors(profiles))
        # Time zero conditions on nothing, even if there are events at zero: Λ is 0 before it.
        start, self._risk = form.latency.clock(
            np.where(given > 0, given, -1.0)[:, None], self.latency
        )
        self._start = self._read(start)
        self.given_in_tail = given[self._start.survival[:, 0] == 0]

    def population(self, clock: Floats, z: float) -> Band:
        """Return survival, with an interval on the link's scale so that it ends as the cure's."""
        start, end = self._start, self._read(clock)
        phi, cured, density = self._link.probabilities(self._incidence)
        drop = np.maximum(start.survival - end.survival, 0.0)
        remaining = cured + phi * (start.survival - drop)
        total = remaining + phi * drop
        survival = np.where(phi * drop <= 0, 1.0, remaining / total)
        failure = phi * drop / total
        eta = self._link.predictor(failure, survival)
        # These are the derivatives of logit(1 − survival).
        sd = self._sd(
            density / (phi * remaining),
            (end, end.survival * (1 / drop + phi / remaining)),
            (start, -start.survival / drop),
        )
        slope = survival * failure / self._link.probabilities(eta)[2]
        margin = z * sd * np.where(slope > 0, slope, 1.0)
        return self._band(survival, self._link.cure_interval(eta, margin), ~np.isfinite(eta))

    def uncured(self, clock: Floats, z: float) -> Band:
        """Return survival, with an interval on the scale of the log cumulative hazard."""
        start, end = self._start, self._read(clock)
        hazard = np.maximum(end.hazard - start.hazard, 0.0)
        survival = np.exp(-hazard) * (end.survival > 0)
        margin = z * self._sd(np.zeros(1), (end, 1 / hazard), (start, -1 / hazard))
        limits = CLOGLOG.cure_interval(np.log(hazard), margin)
        return self._band(survival, limits, (hazard == 0) | (survival == 0))

    def _band(self, value: Floats, limits: tuple[Floats, Floats], certain: Bools) -> Band:
        exact = np.where(np.isnan(self._xx), np.nan, value)
        lower, upper = (np.where(certain, exact, limit) for limit in limits)
        return Band(value, np.minimum(lower, value), np.maximum(upper, value))

    def _read(self, clock: Floats) -> _Reading:
        latency, baseline = self._curves.specification.latency, self._curves.baseline
        reading = baseline.read(clock.clip(*baseline.span), latency.tie)
        hazard = reading.hazard * self._risk
        survival = np.where(reading.in_tail, 0.0, np.maximum(np.exp(-hazard), 1e-300))
        return _Reading(survival, hazard, latency.sensitivity(baseline, clock, hazard), reading)

    def _sd(self, by_incidence: Floats, *by_hazard: tuple[_Reading, Floats]) -> Floats:
        """Return the SD of a function with these derivatives in η and in the hazards read."""
        by_latency = sum(slope * reading.sensitivity for reading, slope in by_hazard)
        variance = by_incidence * (by_incidence * self._xx + 2 * by_latency * self._xz)
        variance = variance + by_latency**2 * self._zz
        unknown = np.isnan(self._xx)
        for reading, slope in by_hazard:
            by_baseline = slope * self._risk
            cross = by_incidence * reading.baseline.covariance_with(self._x_baseline)
            cross = 2 * (cross + by_latency * reading.baseline.covariance_with(self._z_baseline))
            for other, other_slope in by_hazard:
                between = reading.baseline.covariance_between(other.baseline, self._baseline)
                cross = cross + other_slope * self._risk * between
            variance = variance + by_baseline * cross
            if not self._knows_baseline:
                unknown = unknown | ((slope != 0) & (reading.hazard != 0))
        # A profile far beyond the data can overflow, and its interval is then all of [0, 1].
        variance = np.where(np.isfinite(variance), np.maximum(variance, 0.0), np.inf)
        return np.where(unknown, np.nan, np.sqrt(variance))
