"""Whether survival levels off before follow-up ends, as a cure model needs it to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.estimators.estimate import Estimate
from pysmcure.inputs.build import is_discrete
from pysmcure.inputs.design import Design, RiskSets, risk_sets
from pysmcure.inputs.formula.vectors import level_label
from pysmcure.inputs.sample import Sample
from pysmcure.models.baselines import Steps
from pysmcure.models.latencies import Latency

# docs/follow-up.md gives the rates of true and false warnings that these constants lead to.
FEW_SUBJECTS, FEW_SHARE = 10, 0.02  # Follow-up in effect ends when no more are at risk.
LATE_SHARE = 0.14  # of the curve's drop, in the second half of follow-up
LEVEL_FROM = 0.8  # A curve with no event after this share of follow-up has levelled off,
LEVEL_EVENTS = 2.5  # if that stretch would have held this many events at the earlier rate.
GROUP_SHARE, GROUP_EVENTS = 0.25, 10  # A group is one of several, so it needs stronger evidence.
THIN_PLATEAU = 3  # subjects

SHORT, NO_SIGN = "follow-up is too short", "no sign of short follow-up"


@dataclass(frozen=True)
class Plateau:
    """The end of one Kaplan-Meier curve. Counts are of subjects, so weights add up."""

    scale: str  # "time", or under AFT also "residual"
    subjects: float
    horizon: float  # where follow-up in effect ends; rounded, since it is one subject's time
    late_share: float  # of the drop up to the horizon, the part in its second half
    last_event: float
    is_level: bool  # whether the last fifth of follow-up has no event, and that means something
    n_plateau: float  # censored after the last event
    group: str = ""  # such as "arm = 1", for a group that the incidence tells apart

    @property
    def is_falling(self) -> bool:
        return self.late_share > LATE_SHARE and not self.is_level

    @property
    def is_thin(self) -> bool:
        return self.n_plateau < min(THIN_PLATEAU, self.subjects / 20)

    @property
    def is_short(self) -> bool:
        return self.is_falling or self.is_thin

    def finding(self) -> str:
        """Say what decides the verdict, as a clause."""
        residual = self.scale == "residual"
        curve = "the residuals' Kaplan-Meier curve" if residual else "the Kaplan-Meier curve"
        curve += f" for {self.group}" * bool(self.group)
        last = (
            "the last event's residual" if residual else f"the last event, at {self.last_event:g}"
        )
        late = f"{self.late_share:.0%} of the drop in {curve} comes in the second half of follow-up"
        if self.is_thin:
            who = f"only {self.n_plateau:g} subject{'s are' if self.n_plateau != 1 else ' is'}"
            who = who if self.n_plateau else "nobody is"
            return f"there is no plateau, since {who} followed beyond {last}"
        if self.is_falling:
            end = "" if residual else f", and {last}, leaves no convincing plateau"
            return f"{late}{end}"
        if self.late_share <= LATE_SHARE:
            return f"only {late}" if self.late_share else f"{curve} is level over its second half"
        return f"{curve} is level over the last fifth of follow-up, though {late}"


def measure_plateau(time: Floats, weight: Floats, risk: RiskSets, scale: str = "time") -> Plateau:
    """Describe the curve of subjects who are sorted by time."""
    at_risk = weight[::-1].cumsum()[::-1]
    subjects = float(at_risk[0])
    few = max(min(FEW_SUBJECTS, subjects / 8), FEW_SHARE * subjects)
    horizon = float(time[np.count_nonzero(at_risk >= few) - 1])
    failure = 1 - (1 - risk.events / at_risk[time.searchsorted(risk.times)]).cumprod()
    halfway, end = Steps(risk.times, failure).values_on(np.array([horizon / 2, horizon]))
    late_share = float(1 - halfway / end) if end > 0 else 1.0
    n_plateau = float(weight[risk.n_followed :].sum())
    last, rounded = float(risk.times[-1]), float(f"{horizon:.3g}")
    level = _is_level(time, weight, risk, horizon)
    return Plateau(scale, subjects, rounded, late_share, last, level, n_plateau)


def _is_level(time: Floats, weight: Floats, risk: RiskSets, horizon: float) -> bool:
    last = risk.times[-1]
    # With times in whole years, an event in the last year is recorded a year before the end.
    step = np.diff(risk.times).min() if len(risk.times) > 1 else 0.0
    if last + step > LEVEL_FROM * horizon:
        return False
    before, after = weight @ np.maximum(time - last / 2, 0), weight @ np.maximum(time - last, 0)
    return bool(risk.events[risk.times > last / 2].sum() * after >= LEVEL_EVENTS * (before - after))


def falling_groups(sample: Sample, design: Design, whole: Plateau) -> Iterator[Plateau]:
    """Yield the incidence's groups in which events go on, though the cohort's curve hides it."""
    risk = design.risk
    late = risk.events[risk.times > whole.horizon / 2].sum()
    if whole.is_short or whole.is_level or late < GROUP_EVENTS:
        return
    for name in filter(partial(is_discrete, sample), sample.coding.incidence.variables):
        codes, levels = pd.factorize(sample.values[name][design.order])
        for code, level in enumerate(levels):
            weight = design.weight * (codes == code)
            if weight @ (design.event * (design.time > whole.horizon / 2)) >= GROUP_EVENTS:
                own = design.reweighted(weight)
                plateau = measure_plateau(own.time, own.weight, own.risk)
                if plateau.is_falling and plateau.late_share > GROUP_SHARE:
                    yield replace(plateau, group=f"{name} = {level_label(level)}")


def measure_plateaus(
    design: Design, estimate: Estimate, latency: Latency, sample: Sample | None = None
) -> tuple[Plateau, ...]:
    """Describe the times and, for an AFT model, its residuals. Given the sample, add its groups.

    That model's zero tail begins at the largest residual of an event, so its plateau lies there.
    """
    plateau = measure_plateau(design.time, design.weight, design.risk)
    groups = () if sample is None else tuple(falling_groups(sample, design, plateau))
    if (scaled := latency.residual_times(design, estimate.theta)) is None:
        return plateau, *groups
    order = scaled.argsort()
    time, weight = scaled[order], design.weight[order]
    risk = risk_sets(time, design.event[order] * weight)
    return plateau, *groups, measure_plateau(time, weight, risk, "residual")


def verdict_sentence(plateaus: tuple[Plateau, ...]) -> str:
    findings = [plateau.finding() for plateau in plateaus if plateau.is_short]
    if not findings:
        return f"There is {NO_SIGN}: {plateaus[0].finding()}."
    return f"The {SHORT}: {'; also, '.join(findings)}."


def follow_up_doubt(plateaus: tuple[Plateau, ...]) -> str | None:
    if not any(plateau.is_short for plateau in plateaus):
        return None
    return (
        f"{verdict_sentence(plateaus)} Cure cannot then be told from a late event, so the cure "
        "fraction and both sets of coefficients may be far off, however tight their intervals. "
        "Use longer follow-up, or an ordinary survival model."
    )
