"""Join a fit with a life table, for predictions that count deaths from all causes."""

from typing import Any

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.errors import DataError, DataWarning, OptionError, warn
from pysmcure.estimators.facts import Facts
from pysmcure.estimators.fitted import Rows
from pysmcure.inputs.coding import Coding
from pysmcure.inputs.frames import Table
from pysmcure.inputs.life_table import LifeTable
from pysmcure.inputs.lives import Lives

MOST_APART = 5.0  # Two populations' rates differ by less, and days, months and years by more.


def check_life_table(table: Any, coding: Coding, facts: Facts, rows: Rows | None) -> None:
    if not isinstance(table, LifeTable):
        raise OptionError(
            f"life_table must be a pysmcure.LifeTable, not {type(table).__name__}. Make one with "
            "pysmcure.LifeTable(frame)."
        )
    table._check_follow_up(facts.longest_time / table._per_year, facts.longest_time)
    if rows is not None:
        _check_against_rows(table, rows)
    if coding.roles.bhazard is None:
        warn(
            "This fit has no bhazard, and the life table adds deaths from other causes to its "
            "events. That is right only if such deaths were censored. If they are among the "
            "events, they now count twice: fit again with bhazard.",
            DataWarning,
        )


def _check_against_rows(table: LifeTable, rows: Rows) -> None:
    sample = rows.sample
    if not Table(sample.frame).labels.keys() >= set(table._columns.values()):
        return
    starts = table._starts(Table(sample.frame.iloc[sample.rows]))
    if not (known := ~np.isnan(starts).any(axis=1)).any():
        return
    lives, exits = table._lives_from(starts[known]), sample.time[known, None]
    table._check_follow_up(lives.ages(exits).max(), exits.max())
    if (used := sample.enrolment.background) is None or not used[known].any():
        return
    ratio = lives.hazard(exits).sum() / used[known].sum()
    if ratio > 0 and not 1 / MOST_APART < ratio < MOST_APART:
        raise DataError(
            f"The life table gives the fitted subjects {ratio:.3g} times the hazard in their "
            f"column {sample.coding.roles.bhazard!r}. Give it the unit of follow-up, and make that "
            "column with its bhazard()."
        )


def lives_until(table: LifeTable, subjects: pd.DataFrame, times: Floats) -> Lives:
    lives = table._lives(subjects)
    table._check_reach(lives.ages(times.max(initial=0.0)).max())
    return lives
