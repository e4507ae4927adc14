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
from pysmcure.inputs.sample import Sample

MOST_APART = 5.0  # Two populations' rates differ by less, and days, months and years by more.


def join(
    table: Any,
    subjects: pd.DataFrame,
    times: Floats,
    coding: Coding,
    facts: Facts,
    rows: Rows | None,
) -> Lives:
    """Return what the table expects of some subjects, once it is known to suit the fit."""
    if not isinstance(table, LifeTable):
        raise OptionError(
            f"life_table must be a pysmcure.LifeTable, not {type(table).__name__}. Make one with "
            "pysmcure.LifeTable(frame)."
        )
    table._check_unit(facts.longest_time / table._per_year, facts.longest_time)
    lives = table._lives(subjects)
    table._check_reach(lives.ages(times.max(initial=0.0)).max())
    if not (rows and _checked_on(rows.sample, table)) and facts.background:
        _compare_sizes(lives, *facts.background)
    if coding.roles.bhazard is None:
        warn(
            "This fit has no bhazard, and the life table adds deaths from other causes to its "
            "events. That is right only if such deaths were censored. If they are among the "
            "events, they now count twice: fit again with bhazard.",
            DataWarning,
        )
    return lives


def _checked_on(sample: Sample, table: LifeTable) -> bool:
    """Check the unit on the fitted subjects, if they have the table's columns."""
    try:
        starts = table._starts(Table(sample.frame.iloc[sample.rows]))
    except DataError:
        return False
    if not (known := ~np.isnan(starts).any(axis=1)).any():
        return False
    lives, exits = table._lives_from(starts[known]), sample.time[known, None]
    table._check_unit(lives.ages(exits).max(), exits.max())
    if (used := sample.enrolment.background) is not None and used[known].any():
        ratio = lives.hazard(exits).sum() / used[known].sum()
        if ratio > 0 and not 1 / MOST_APART < ratio < MOST_APART:
            raise DataError(
                f"The life table gives the fitted subjects {ratio:.3g} times the hazard in their "
                f"column {sample.coding.roles.bhazard!r}. Give it the unit of follow-up, and make "
                "that column with its bhazard()."
            )
    return True


def _compare_sizes(lives: Lives, background: float, time: float) -> None:
    own = lives.hazard(np.array(time))
    if (
        background
        and own.any()
        and not 1 / MOST_APART < (ratio := np.median(own) / background) < MOST_APART
    ):
        warn(
            f"The life table gives these subjects {ratio:.2g} times the hazard that was typical of "
            "the fit's bhazard. Unless they are far older or younger than the fitted subjects, its "
            "unit is not that of the follow-up, and the result is wrong. Check unit=.",
            DataWarning,
        )


def relative_doubt(coding: Coding, facts: Facts, horizons: Floats) -> str | None:
    """For an RMST without a life table."""
    if coding.roles.bhazard is None or horizons.max(initial=0.0) <= facts.longest_time:
        return None
    return (
        "This RMST is that of relative survival: it runs beyond follow-up as if nobody died of "
        "other causes, and so overstates life and any gain in it. Add life_table to count them."
    )
