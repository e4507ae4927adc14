"""Survival curves: Kaplan-Meier's, and the model's over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pysmcure.arrays import Floats
from pysmcure.errors import LimitError, OptionError
from pysmcure.inputs.coding import PARTS, as_profiles
from pysmcure.inputs.formula.nodes import variables_of
from pysmcure.inputs.life_table import LifeTable
from pysmcure.inputs.newdata import read_subjects
from pysmcure.presentation.plots import style
from pysmcure.presentation.plots.typical import typical_values
from pysmcure.results.coefficients import normal_quantile
from pysmcure.results.compared import Compared
from pysmcure.results.fit import CureFit
from pysmcure.results.groups import group_curves
from pysmcure.results.nonparametric import ProductLimit
from pysmcure.results.outcomes import Outcomes
from pysmcure.results.predicting import PredictingFit
from pysmcure.results.prediction import as_times, survival_table

MOST_CURVES = 30
MOST_INSIDE = 8  # entries in a legend that shares the axes with the curves
MOST_STEPS = 2000  # More cannot be seen, and make a vector file huge.
MOST_TICKS = 80


def draw_kaplan_meier(estimate: ProductLimit, bands: bool, ax: Axes | None) -> Axes:
    check_curves(len(estimate._curves), "Use fewer groups.")
    ax, entries = style.settle_axes(ax, _size(len(estimate._curves))), []
    for k, (curve, label) in enumerate(
        zip(estimate._curves, group_labels(estimate._groups), strict=True)
    ):
        look = style.line_style(k)
        entries.append((_draw_steps(ax, _from_zero(curve), bands, **look), label))
        censored = curve[curve["n_censor"] > 0]
        bins = np.floor(censored["time"] * MOST_TICKS / (curve["time"].max() or 1.0))
        ticks = censored[~bins.duplicated()]
        ax.plot(ticks["time"], ticks["survival"], "|", color=look["color"], ms=5, mew=0.6)
    if estimate._grouped:
        _add_legend(ax, entries)
    return _finish(ax, estimate._time_label, "Survival probability", "")


def draw_survival(
    fit: PredictingFit,
    newdata: Any,
    times: Any,
    uncured: bool,
    by: str | Sequence[str] | None,
    with_kaplan_meier: bool,
    bands: bool,
    labels: Sequence[str] | None,
    alpha: float,
    ax: Axes | None,
    life_table: LifeTable | None = None,
) -> Axes:
    coding, z = fit._specification.coding, normal_quantile(alpha)
    parts = fit._specification.uncured_parts if uncured else PARTS
    names = list(dict.fromkeys(name for part in parts for name in getattr(coding, part).types))
    observed, relative = None, fit._is_relative and life_table is None
    wanted = with_kaplan_meier and not uncured
    if by is not None or (
        fit._rows is not None and (wanted or (coding.strata and newdata is None))
    ):
        observed = observed_curves(fit, by, 0.05)
        check_curves(len(observed._curves), "Use fewer groups.")
    paired = newdata is None and observed is not None and observed._grouped
    if newdata is None and life_table is not None:
        raise OptionError(
            "With life_table, give newdata: its rows say whose age, sex and year to draw for. For "
            "the whole cohort's curve, use compare_fits."
        )
    if newdata is None:
        newdata = _typical_profiles(fit, names, by)
    new = read_subjects(coding, newdata, parts)
    values, index = new.first_values, new.index
    check_curves(len(index), "Give fewer rows in newdata.")
    grid = _default_times(fit) if times is None else np.unique(as_times(times, "times"))
    if np.isinf(grid[-1]):
        raise OptionError("times must be finite to be drawn. Leave out the infinite one.")
    if fit._is_parametric or life_table is not None:
        grid = np.union1d(
            grid, np.linspace(0 if len(grid) == 1 else grid[0], grid[-1], MOST_STEPS // 2)
        )
    lives = fit._lives(life_table, newdata, grid)
    profiles = pd.DataFrame(values, pd.RangeIndex(len(index)))
    for name in life_table._columns.values() if life_table else ():
        profiles[name] = as_profiles(newdata)[name].to_numpy()[new.rows]
    automatic, note = _describe(profiles, index, observed._groups if observed and paired else None)
    if len(new.changes.owner):
        automatic, note = group_labels(index), ""
    if labels is not None and (not pd.api.types.is_list_like(labels) or len(labels) != len(index)):
        raise OptionError(f"labels must be a list with one entry for each of {len(index)} curves.")

    covariance = fit._curve_covariance if bands else np.nan * fit._theta_covariance
    columns = fit._specification.profiles(new, parts)
    predicted = survival_table(fit._curves, covariance, columns, grid, 0.0, uncured, z, lives)
    underneath = observed._curves if observed is not None and not paired else ()
    ax, entries = style.settle_axes(ax, _size(len(index) + len(underneath) + paired)), []
    for k, label in enumerate(automatic if labels is None else labels):
        curve = predicted.iloc[k * len(grid) : (k + 1) * len(grid)]
        line = _draw_steps(ax, curve, True, linewidth=1.8, zorder=3, **style.line_style(k))
        entries.append((line, str(label)))
    if observed is not None and wanted:
        entries += _draw_underneath(ax, observed, paired, relative)
    if times is not None and grid[-1] > 0:
        ax.set_xlim(right=grid[-1])
    _add_legend(ax, entries)
    if predicted["lower"].notna().any():
        note = "; ".join(filter(None, [note, f"{style.level_text(alpha)} pointwise intervals"]))
    what = (
        "Relative survival" if relative else "Survival probability"
    ) + " of the uncured" * uncured
    return _finish(ax, coding.time_label, what, note)


def draw_extrapolations(fits: Compared, until: float | None, ax: Axes | None) -> Axes:
    check_curves(len(fits.fits), "Compare fewer fits.")
    first, curves = next(iter(fits.fits.values())), fits.curves(until)
    ax, entries = style.settle_axes(ax, _size(len(curves.columns) + 1)), []
    for k, (name, cure) in enumerate(fits.table["cure"].items()):
        line = ax.plot(curves.index, curves[name], linewidth=1.4, **style.line_style(k))[0]
        entries.append((line, f"{name}, cure {cure:.2f}"))
    relative = fits.life_table is None and any(fit._is_relative for fit in fits.fits.values())
    entries += _draw_underneath(ax, observed_curves(first, [], 0.05), False, relative)
    ax.axvline(first._facts.longest_time, color=style.GREY, linewidth=0.7, linestyle=":")
    ax.set_xlim(right=curves.index[-1])
    _add_legend(ax, entries)
    note = "Averages over the cohort. Follow-up ends at the dotted line."
    what = "Relative survival" if relative else "Survival probability"
    return _finish(ax, first._specification.coding.time_label, what, note)


def observed_curves(fit: CureFit, by: str | Sequence[str] | None, alpha: float) -> ProductLimit:
    sample = fit._require_rows("The Kaplan-Meier curve").sample
    return ProductLimit._of(Outcomes.of(sample, by), alpha)


def check_curves(count: int, remedy: str) -> None:
    if count > MOST_CURVES:
        raise LimitError(f"{count:,} curves is past one plot's limit of {MOST_CURVES}. {remedy}")


def _size(n_entries: int) -> tuple[float, float]:
    return style.SIZE if n_entries <= MOST_INSIDE else (10.5, 3 + 0.2 * n_entries)


def _add_legend(ax: Axes, entries: list[tuple[Line2D, str]]) -> None:
    if len(entries) <= MOST_INSIDE:
        style.add_legend(ax, entries, loc="best")
    else:
        style.add_legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))


def group_labels(groups: pd.Index) -> list[str]:
    keys = groups.to_frame().astype(object).to_numpy()
    return [style.assignments(groups.names, key) for key in keys]


def _typical_profiles(
    fit: CureFit, names: list[str], by: str | Sequence[str] | None
) -> pd.DataFrame:
    if by is None and (fit._rows is None or not fit._specification.coding.strata):
        return pd.DataFrame([typical_values(fit, names, "newdata")])
    codes, index, _ = group_curves(fit._require_rows("Grouping").sample, by)
    # Strata share one typical subject, so that nothing else sets their curves apart.
    own = variables_of(fit._specification.coding.latency.side.strata) if by is None else names
    shared = typical_values(fit, names, "newdata")
    return pd.DataFrame(
        [shared | typical_values(fit, own, "newdata", codes == k) for k in range(len(index))]
    )


def _describe(
    profiles: pd.DataFrame, index: pd.Index, groups: pd.Index | None
) -> tuple[list[str], str]:
    """Return a label for each profile from what varies, and a note of what they share."""
    varies = profiles.nunique().to_numpy() > 1
    shared, own = (profiles.loc[:, keep].astype(object) for keep in (~varies, varies))
    note = f"At {style.assignments(shared.columns, shared.iloc[0])}" if shared.size else ""
    if groups is not None:
        keys = groups.to_frame(index=False).astype(object)
        own = pd.concat([keys, own.drop(columns=keys.columns, errors="ignore")], axis=1)
    elif all(isinstance(name, str) for name in index):
        return list(index), note
    return [style.assignments(own.columns, row) or "Model" for row in own.to_numpy()], note


def _default_times(fit: CureFit) -> Floats:
    """Return the event times, and an even grid for steps elsewhere: AFT's, and the zero tail."""
    events = fit._facts.event_times
    even = np.linspace(0, fit._facts.longest_time, MOST_STEPS // 2)
    return np.union1d(events[:: 1 + len(events) // MOST_STEPS], even)


def _from_zero(curve: pd.DataFrame) -> pd.DataFrame:
    """Start a Kaplan-Meier curve at (0, 1), and keep only the steps that can be seen."""
    visible = ~np.ceil(curve["survival"] * MOST_STEPS * 5).duplicated()
    visible.iloc[-1] = True
    start = pd.DataFrame({"time": [0.0], "survival": 1.0, "lower": 1.0, "upper": 1.0})
    return pd.concat([start, curve.loc[visible, start.columns]])


def _draw_steps(ax: Axes, curve: pd.DataFrame, band: bool, **look: Any) -> Line2D:
    time, survival, lower, upper = curve[["time", "survival", "lower", "upper"]].to_numpy().T
    if band and np.isfinite(lower).any():
        ax.fill_between(time, lower, upper, step="post", color=look["color"], alpha=0.15, lw=0)
    return ax.plot(time, survival, drawstyle="steps-post", **look)[0]


def _draw_underneath(
    ax: Axes, observed: ProductLimit, paired: bool, relative: bool
) -> list[tuple[Line2D, str]]:
    """Draw thin Kaplan-Meier curves. Paired ones take their model curve's line style."""
    entries, name = [], "Kaplan-Meier" + " (all causes)" * relative
    for k, (curve, label) in enumerate(
        zip(observed._curves, group_labels(observed._groups), strict=True)
    ):
        look = style.line_style(k) | {"color": "#333333", "linewidth": 0.8}
        group = label if observed._grouped else "all subjects"
        entries.append((_draw_steps(ax, _from_zero(curve), False, **look), f"{name}, {group}"))
    return [(entries[0][0], f"{name} of each group (thin lines)")] if paired else entries


def _finish(ax: Axes, time_label: str, what: str, note: str) -> Axes:
    style.label_axes(ax, time_label, what, note)
    ax.set_xlim(left=0)
    ax.set_ylim(0, 1.02)
    return ax
