"""A population's mortality by age, and perhaps by sex and year."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.errors import DataError, DataWarning, OptionError, check_choice, listing, warn
from pysmcure.inputs.coding import as_profiles
from pysmcure.inputs.formula.vectors import Temporal
from pysmcure.inputs.frames import Table, as_frame
from pysmcure.inputs.lives import Lives
from pysmcure.inputs.published import KINDS, OLDEST, read_rates, sex_label

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
OLD_AGE_RATE = 0.1  # A last rate below this cannot stand for all the ages after it.
FAR_YEARS = 30  # between a subject's start and the table's years


class LifeTable:
    """A population's mortality by age, and perhaps by sex and year.

    It gives the column for `MixtureCure`'s `bhazard`. As `life_table`, it makes a prediction count
    deaths from all causes. The last age's rate holds for all later ages, and the last year's for
    all later years.

    Parameters
    ----------
    frame : DataFrame
        The table as published. It has a column `age`, such as 5, "5-9" or "110+", and yearly death
        rates (`rate` or `mx`) or chances of dying (`qx`). It may have `sex` and `year`, or a column
        for each sex.
    unit : {"years", "months", "weeks", "days"} or float
        The unit of the follow-up time, or how many of it make a year.
    age, sex, year : str
        The subjects' columns for these, at time zero. Age is in years, and the year may be a date.
    kind : {"rate", "probability"}, optional
        What the table holds, if its columns are named only by sex.

    Examples
    --------
    >>> import pysmcure as pc
    >>> table = pc.LifeTable({"age": [60, 70, "80+"], "rate": [0.01, 0.03, 0.1]})
    >>> table.bhazard({"age": [62, 68], "time": [3, 5]}, "time").tolist()
    [0.01, 0.03]
    """

    def __init__(
        self,
        frame: Any,
        *,
        unit: str | float = "years",
        age: str = "age",
        sex: str = "sex",
        year: str = "year",
        kind: str | None = None,
    ) -> None:
        check_choice("kind", kind, (*KINDS, None))
        if not (isinstance(unit, Real) and 0 < float(unit) < np.inf):
            check_choice("unit", unit, list(PER_YEAR))
        self._unit, self._per_year = unit, PER_YEAR[unit] if isinstance(unit, str) else float(unit)
        self._rates = read_rates(as_frame(frame), kind)
        used = (True, self._rates.sexes, len(self._rates.years))
        names = zip(("age", "sex", "year"), (age, sex, year), used, strict=True)
        self._columns = {role: str(name) for role, name, needed in names if needed}

    def __repr__(self) -> str:
        _, ages, years, sexes = self._rates
        parts = [f"ages {ages[0]:g} to {ages[-1]:g}+", *sexes]
        parts += [f"years {years[0]:g} to {years[-1]:g}"] if len(years) else []
        return f"LifeTable(<{', '.join(parts)}>, unit={self._unit!r})"

    def bhazard(self, data: Any, time: str) -> pd.Series:
        """Return each subject's expected hazard at its exit, per unit of follow-up.

        Parameters
        ----------
        data : DataFrame or dict
            The subjects, with their age, sex and year at time zero.
        time : str
            The column of exit times.

        Returns
        -------
        Series
            On the index of `data`. It is missing where something that it needs is.

        Examples
        --------
        >>> import pysmcure as pc
        >>> table = pc.LifeTable({"age": [60, "70+"], "rate": [0.012, 0.06]}, unit="months")
        >>> table.bhazard({"age": [62, 68], "time": [30, 30]}, "time").tolist()
        [0.001, 0.005]
        """
        return self._at_exits(data, time, Lives.hazard).rename("bhazard")

    def expected_survival(self, data: Any, time: str) -> pd.Series:
        """Return the chance that a person like each subject survives to the subject's time.

        Parameters
        ----------
        data : DataFrame or dict
            The subjects, with their age, sex and year at time zero.
        time : str
            The column of times.

        Returns
        -------
        Series
            On the index of `data`. It is missing where something that it needs is.

        Examples
        --------
        >>> import pysmcure as pc
        >>> table = pc.LifeTable({"age": [60, 70, "80+"], "rate": [0.01, 0.03, 0.1]})
        >>> table.expected_survival({"age": 68, "time": 5}, "time").round(3).tolist()
        [0.896]
        """
        return self._at_exits(data, time, Lives.survival).rename("expected_survival")

    def _at_exits(self, data: Any, time: str, read: Any) -> pd.Series:
        if not isinstance(time, str):
            raise OptionError(f"time must be the name of a column, not {type(time).__name__}.")
        table = Table(as_profiles(data))
        if isinstance(table.read(time), Temporal) and self._unit != "days":
            raise DataError(f"Column {time!r} is read in days. Give the LifeTable unit='days'.")
        times, starts = _numbers(table, time), self._starts(table)
        known, found = ~np.isnan(starts.sum(axis=1) + times), np.full(len(times), np.nan)
        if known.any():
            lives, exits = self._lives_from(starts[known]), times[known, None]
            self._check_unit(oldest := lives.ages(exits).max(), exits.max())
            self._check_reach(oldest)
            found[known] = read(lives, exits)[:, 0]
        return pd.Series(found, table.frame.index)

    def _lives(self, frame: pd.DataFrame) -> Lives:
        if np.isnan(starts := self._starts(Table(frame))).any():
            raise DataError(
                f"The life table needs {listing(self._columns.values())}, and some are missing in "
                f"the rows labelled {listing(frame.index[np.isnan(starts).any(axis=1)])}."
            )
        return self._lives_from(starts)

    def _lives_from(self, starts: Floats) -> Lives:
        distinct, who = np.unique(starts, axis=0, return_inverse=True)
        return Lives(self._rates, self._per_year, distinct, who.ravel())

    def _check_unit(self, oldest: float, longest: float) -> None:
        remedy = f"Is follow-up in {self._unit!r}? If not, give the life table that unit."
        if oldest > OLDEST:
            raise DataError(f"Some subject would be {oldest:,.0f} years old at its exit. {remedy}")
        if 0 < (years := longest / self._per_year) < 1 and self._per_year > 1:
            warn(f"The longest follow-up comes to only {years:.2g} years. {remedy}", DataWarning)

    def _check_reach(self, oldest: float) -> None:
        last, rate = self._rates.ages[-1], self._rates.values[..., -1].min()
        if oldest > last + 5 and 0 < rate < OLD_AGE_RATE:
            warn(
                f"The life table ends at age {last:g} with a rate of {rate:.2g}. That is used for "
                "all later ages, and overstates their survival. Use a table that reaches old age, "
                "or give its open last age a rate (mx) or an expectation of life (ex).",
                DataWarning,
            )

    def _starts(self, table: Table) -> Floats:
        """Return each row's sex, year and age."""
        for role, name in self._columns.items():
            if name not in table.labels:
                raise DataError(
                    f"The life table needs each subject's {role} at time zero, in a column "
                    f"{name!r}. Add it, or name another with LifeTable(..., {role}=...)."
                )
        age, youngest = _numbers(table, name := self._columns["age"]), self._rates.ages[0]
        if ((age < youngest) | (age > OLDEST)).any():
            raise DataError(
                f"Column {name!r} runs from {np.nanmin(age):g} to {np.nanmax(age):g}, and the life "
                f"table starts at {youngest:g}. Give ages in years, neither centred nor scaled."
            )
        sex = self._sexes(table) if "sex" in self._columns else 0 * age
        return np.column_stack(
            [sex, self._years(table) if "year" in self._columns else 0 * age, age]
        )

    def _sexes(self, table: Table) -> Floats:
        name, known = self._columns["sex"], self._rates.sexes
        codes, levels = pd.factorize(table.series(name))
        labels = list(map(sex_label, levels.tolist()))
        if not set(labels) <= set(known):
            raise DataError(
                f"Column {name!r} holds {listing(labels)}, and the life table's sexes are "
                f"{listing(known)}. Recode one to match the other."
            )
        return np.array([*map(known.index, labels), np.nan])[codes]

    def _years(self, table: Table) -> Floats:
        name, (first, last) = self._columns["year"], self._rates.years[[0, -1]]
        if isinstance(column := table.read(name), Temporal):
            dates = pd.to_datetime(column.amount, unit="D")
            year = np.asarray(dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year))
        else:
            year = _numbers(table, name)
        if ((year < first - FAR_YEARS) | (year > last + FAR_YEARS)).any():
            raise DataError(
                f"Column {name!r} runs from {np.nanmin(year):g} to {np.nanmax(year):g}, far from "
                f"the life table's {first:g} to {last:g}. Give calendar years, or dates."
            )
        return year


def _numbers(table: Table, name: str) -> Floats:
    column = table.read(name)
    values = column.amount if isinstance(column, Temporal) and column.kind == "duration" else column
    if not isinstance(values, np.ndarray) or ((values < 0) | np.isinf(values)).any():
        raise DataError(
            f"For the life table, column {name!r} must hold finite numbers of zero or more, "
            "neither centred nor scaled."
        )
    return values
