"""What the outcome shows without a model: Kaplan-Meier curves, and whether follow-up suffices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pysmcure import limits
from pysmcure.arrays import Floats
from pysmcure.errors import DataError, DataWarning, FormulaError, LimitError, listing, warn_of
from pysmcure.inputs.account import RowAccount
from pysmcure.inputs.build import TIE_TOLERANCE, merge_near_ties
from pysmcure.inputs.formula.vectors import Basis, as_public
from pysmcure.inputs.frames import Table, as_frame
from pysmcure.inputs.sample import Sample, parse_formulas, read_used
from pysmcure.results.coefficients import normal_quantile
from pysmcure.results.groups import Groups, group_subjects


class Outcomes(NamedTuple):
    """Follow-up times and events, in groups."""

    time: Floats
    event: Floats
    weight: Floats
    groups: Groups
    grouped: bool
    time_label: str
    account: RowAccount

    @classmethod
    def of(cls, sample: Sample, by: str | Sequence[str] | None) -> "Outcomes":
        groups, label = group_subjects(sample, by), sample.coding.time_label
        return cls(
            sample.time, sample.event, sample.weight, groups, by is not None, label, sample.account
        )

    @classmethod
    def read(cls, formula: str, data: Any, weights: str | None) -> "Outcomes":
        """Read as a model does, but allow data with no censoring, and a group with one level."""
        table = Table(as_frame(data))
        outcome, _, side = parse_formulas(formula, None, table, weights)
        used = read_used(table, outcome, side.factors, weights)
        rows, time, event, weight = used.rows, used.time, used.event, used.weight
        values = used.groups(side.factors)
        if side.offsets or any(isinstance(value, Basis) for value in values.values()):
            raise FormulaError(
                f"{side.text} does not form groups. After the ~, write 1 or columns of categories."
            )
        warn_of(DataWarning, *used.doubts)
        groups = Groups(np.zeros(len(rows), dtype=np.int64), pd.Index(["all"], name="group"))
        if values:
            frame = pd.DataFrame({label: as_public(value) for label, value in values.items()})
            grouped = frame.groupby(list(values), observed=True, dropna=False)
            groups = Groups(grouped.ngroup().to_numpy(), grouped.size().index)
        return cls(time, event, weight, groups, bool(values), outcome.time.label, used.account)

    def tallies(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield each group's distinct times, with the events and the censorings at each."""
        if (count := len(self.groups.index)) > limits.FACTOR_LEVELS:
            raise LimitError(
                f"Grouping by {listing(self.groups.index.names)} gives {count:,} groups, past the "
                f"limit of {limits.FACTOR_LEVELS}. Cut a continuous variable into a few bands."
            )
        order = np.argsort(self.time, kind="stable")
        event, weight, codes = self.event[order], self.weight[order], self.groups.codes[order]
        time = merge_near_ties(self.time[order], event, weight)
        for code in range(count):
            rows = codes == code
            times, slot = np.unique(time[rows], return_inverse=True)
            events = weight[rows] * event[rows]
            counts = np.array([np.bincount(slot, part) for part in (events, weight[rows] - events)])
            yield times, counts[0], counts[1]


@dataclass(frozen=True, repr=False, eq=False)
class ProductLimit:
    """Kaplan-Meier curves, with Greenwood's intervals on the log(−log) scale."""

    _curves: tuple[pd.DataFrame, ...]
    _groups: pd.Index
    _grouped: bool
    _time_label: str
    _account: RowAccount

    @classmethod
    def _of(cls, outcomes: Outcomes, alpha: float) -> Self:
        z = normal_quantile(alpha)
        curves = tuple(_curve(*tally, z) for tally in outcomes.tallies())
        return cls(curves, outcomes.groups.index, *outcomes[-3:])

    @property
    def plateau(self) -> pd.DataFrame:
        """One row a group, describing where its curve levels off.

        The columns are `subjects`, `events`, `last_event`, `longest_time`, the curve's final
        `height` with its `lower` and `upper` limits, and the number (`n_plateau`) and `share` of
        subjects who are censored after the last event.
        """
        return pd.DataFrame(map(_plateau, self._curves), self._groups.copy())

    def tidy(self) -> pd.DataFrame:
        """Return one row for each group and distinct time.

        The columns are `group`, `time`, `n_risk`, `n_event`, `n_censor`, `survival`, `std_error`,
        `lower` and `upper`. Where survival is 0 or 1, so are its limits.

        Returns
        -------
        DataFrame
            The curves, one after another.

        Examples
        --------
        >>> import pysmcure as pc
        >>> data = pc.simulate(1, n=300, seed=1).data
        >>> curve = pc.kaplan_meier("Surv(time, status) ~ 1", data)
        >>> curve.tidy()["survival"].tail(1).round(2).tolist()
        [0.2]
        """
        table = pd.concat(self._curves, ignore_index=True)
        sizes = [len(curve) for curve in self._curves]
        table.insert(0, "group", group_column(self._groups).repeat(sizes))
        return table


@dataclass(frozen=True, repr=False, eq=False)
class MallerZhou:
    """Maller and Zhou's (1994) test. It rejects far too often to show that follow-up suffices."""

    _table: pd.DataFrame
    _grouped: bool
    _account: RowAccount

    @classmethod
    def _of(cls, outcomes: Outcomes) -> Self:
        if not outcomes.event.any():
            raise DataError(
                "There are no events, so follow-up cannot be tested. Check their coding."
            )
        rows = []
        for times, events, censored in outcomes.tallies():
            n, last = events.sum() + censored.sum(), _last_event(times, events)
            # The window is open on the left, also for times such as 0.3 that rounding moves.
            late = events[times > 2 * last - times[-1] * (1 - TIE_TOLERANCE)].sum()
            rows.append((n, last, times[-1], late, (1 - late / n) ** n if events.any() else np.nan))
        columns = ["subjects", "last_event", "longest_time", "statistic", "p_value"]
        return cls(
            pd.DataFrame(rows, outcomes.groups.index, columns), outcomes.grouped, outcomes.account
        )

    @property
    def statistic(self) -> float | pd.Series:
        """The number of late events, or a Series of them if there are groups."""
        return self._column("statistic")

    @property
    def pvalue(self) -> float | pd.Series:
        """The p-value, or a Series of them if there are groups."""
        return self._column("p_value")

    def _column(self, name: str) -> float | pd.Series:
        return self._table[name].copy() if self._grouped else float(self._table[name].iloc[0])

    def tidy(self) -> pd.DataFrame:
        """Return `group`, `subjects`, `last_event`, `longest_time`, `statistic` and `p_value`.

        Returns
        -------
        DataFrame
            One row a group.

        References
        ----------
        Maller and Zhou (1994), for the α_n test.

        Examples
        --------
        >>> import pysmcure as pc
        >>> data = pc.simulate(1, n=300, seed=1).data
        >>> test = pc.follow_up_test("Surv(time, status) ~ 1", data)
        >>> test.tidy()["last_event"].round(2).tolist()
        [3.77]
        """
        return self._table.set_axis(group_column(self._table.index)).reset_index()


def group_column(groups: pd.Index) -> pd.Index:
    return pd.Index(groups.tolist(), name="group", tupleize_cols=False)


def _last_event(times: Floats, events: Floats) -> float:
    return float(times[events > 0][-1]) if events.any() else np.nan


def _curve(times: Floats, events: Floats, censored: Floats, z: float) -> pd.DataFrame:
    at_risk = (events + censored)[::-1].cumsum()[::-1]
    survival = (1 - events / at_risk).cumprod()
    inside = (survival > 0) & (survival < 1)
    with np.errstate(all="ignore"):
        relative = np.sqrt((events / at_risk / (at_risk - events)).cumsum())
        power = np.where(inside, np.exp(-z * relative / np.log(survival)), 1.0)
        lower, upper = survival**power, survival ** (1 / power)
    return pd.DataFrame(
        {
            "time": times,
            "n_risk": at_risk,
            "n_event": events,
            "n_censor": censored,
            "survival": survival,
            "std_error": survival * np.where(inside, relative, 0.0),
            "lower": lower,
            "upper": upper,
        }
    )


def _plateau(curve: pd.DataFrame) -> dict[str, float]:
    times, end = curve["time"].to_numpy(), curve.iloc[-1]
    subjects, last = curve["n_risk"].iloc[0], _last_event(times, curve["n_event"].to_numpy())
    beyond = curve["n_censor"][~(times <= last)].sum()
    return {
        "subjects": subjects,
        "events": curve["n_event"].sum(),
        "last_event": last,
        "longest_time": times[-1],
        "height": end["survival"],
        "lower": end["lower"],
        "upper": end["upper"],
        "n_plateau": beyond,
        "share": beyond / subjects,
    }
