"""Read a life table in the forms in which statistical offices publish it."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pysmcure.arrays import Floats
from pysmcure.errors import DataError, DataWarning, listing, warn
from pysmcure.inputs.formula.vectors import level_label

# What a column holds, and patterns for its names without case, spaces or punctuation.
_HEADINGS = {
    "age": "age x agex ages ageyears exactage agegroup ageinterval",
    "sex": "sex gender",
    "year": "year period calendaryear",
    "rate": "rate n?mx hazard (agespecific)?deathrate.* mortalityrate",
    "probability": "n?qx q deathprobability.* (nqx)?probabilityof(dying|death).*",
    "expectancy": "ex lifeexpectancy.* (ex)?expectationoflife.*",
}
_SEXES = dict.fromkeys(["m", "male", "males", "men", "man"], "male")
_SEXES |= dict.fromkeys(["f", "female", "females", "women", "woman"], "female")
KINDS = ("rate", "probability")
OLDEST = 125  # years; nobody has lived so long
SPARSE_FROM = 95  # From this age on, a rate of zero or none means that too few were counted.


class Rates(NamedTuple):
    """Yearly hazards. Each holds from its age and year until the next, and the last for ever."""

    values: Floats  # (sexes, years, ages)
    ages: Floats
    years: Floats  # empty if the table has none
    sexes: tuple[str, ...]


def sex_label(value: Any) -> str:
    text = level_label(value).strip().lower()
    return _SEXES.get(text, text)


def read_rates(frame: pd.DataFrame, kind: str | None) -> Rates:
    table = _long_form(frame, kind)
    for name in {"age", "year"}.intersection(table):
        table[name] = _lower_ends(table[name], name)
    if "sex" in table:
        table["sex"] = table["sex"].astype(object).map(sex_label)
    keys = [name for name in ("sex", "year", "age") if name in table]
    if table.duplicated(keys).any():
        raise DataError(
            f"The life table has several rows for one {' and '.join(keys)}. Keep one population, "
            "and call the columns that tell its rows apart 'age', 'sex' and 'year'."
        )
    levels = {name: np.unique(table[name]) for name in keys}
    if (ages := levels["age"])[-1] > OLDEST:
        raise DataError(
            f"The life table's ages run to {ages[-1]:g}, so they are not in years. Convert them."
        )
    every = pd.MultiIndex.from_product(list(levels.values()), names=keys).to_frame(index=False)
    table = every.merge(table, how="left")
    rates = _filled(_hazards(table, ages), table[keys], ages)
    _check_scale(rates, ages)
    sexes, years = tuple(levels.get("sex", ())), levels.get("year", np.empty(0))
    return Rates(rates.reshape(len(sexes) or 1, len(years) or 1, -1), ages, years, sexes)


def _long_form(frame: pd.DataFrame, kind: str | None) -> pd.DataFrame:
    """Find the columns, of which each sex may have its own."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=not set(frame.index.names).isdisjoint(frame.columns))
    found: dict[str, dict[str, Any]] = {"": {}}
    for label, column in frame.items():
        words = re.findall(r"[a-z]+", re.sub(r"(?i)\b([mq])\W+x", r"\1x", str(label)).lower())
        sex = next((_SEXES[word] for word in words if word in _SEXES), "")
        rest = "".join(word for word in words if word not in _SEXES)
        role = next(
            (k for k, x in _HEADINGS.items() if re.fullmatch(x.replace(" ", "|"), rest)), None
        )
        if sex and not rest and (role := kind) is None:
            raise DataError(
                f"The life table's column {label!r} does not say what it holds. Pass kind='rate' "
                "for yearly death rates, or kind='probability' for chances of dying."
            )
        if role in found.setdefault(sex, {}):
            raise DataError(
                f"The life table's column {label!r} gives the {role} a second time. If the sexes "
                "stand side by side, keep one column of ages, and call the rates 'male mx' and "
                "'female mx'. Otherwise drop it."
            )
        if role is not None and (role not in KINDS or kind in (None, role)):
            found[sex][role] = column.to_numpy()
    shared = found.pop("")
    parts = [shared | own | {"sex": sex} for sex, own in found.items() if own] or [shared]
    if not len(frame) or not all("age" in x and x.keys() & set(KINDS) for x in parts):
        raise DataError(
            "A life table needs rows with a column 'age', and one of yearly death rates ('rate' or "
            "'mx') or of chances of dying ('qx'). Rename its columns, which are "
            f"{listing(frame.columns, 12)}."
        )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _lower_ends(labels: pd.Series, what: str) -> Floats:
    """Read 5, "5-9", "110+", "100 and over", "under 1" or "Y_GE85"."""
    text = labels.astype(str).str.strip().str.lower().str.replace(r"^y_?", "", regex=True)
    ends = text.str.extract(r"^(?:age|ge|>=|≥)?\s*(\d+(?:\.\d+)?)")[0].astype(float)
    ends[text.str.match(r"<|lt|under|less").fillna(False).astype(bool)] = 0.0
    if ends.isna().any():
        raise DataError(
            f"The life table has {listing(labels[ends.isna()].unique())} for its {what}. Write "
            "each as a number, a range or '100+', and remove any rows of notes or totals."
        )
    return ends.to_numpy()


def _hazards(table: pd.DataFrame, ages: Floats) -> Floats:
    """Return one row for each sex and year. A chance of dying is that within the row's ages."""

    def numbers(name: str) -> Floats:
        return pd.to_numeric(table[name], errors="coerce").to_numpy(float).reshape(-1, len(ages))

    values = numbers("rate" if "rate" in table else "probability")
    if (values < 0).any() or ("rate" not in table and (values > 1).any()):
        raise DataError(
            f"The life table holds values from {np.nanmin(values):g} to {np.nanmax(values):g}. "
            "None can be negative, nor a chance above 1. If they are per 1,000, divide by that."
        )
    if "rate" in table:
        return values
    widths = np.diff(ages) if len(ages) > 1 else np.ones(1)
    with np.errstate(divide="ignore"):
        rates = -np.log1p(-values) / np.append(widths, widths[-1])[: len(ages)]
        # Everyone dies in an open last age, at the rate that gives its expectation of life.
        return (
            np.where(values < 1, rates, 1 / numbers("expectancy"))
            if "expectancy" in table
            else rates
        )


def _filled(rates: Floats, keys: pd.DataFrame, ages: Floats) -> Floats:
    """Carry the last known rate into the oldest ages, and refuse any other gap."""
    known = np.isfinite(rates) & ((rates > 0) | (ages < SPARSE_FROM) | ~rates.any(1, keepdims=True))
    filled = pd.DataFrame(np.where(known, rates, np.nan)).ffill(axis=1).to_numpy()
    gaps = np.isnan(filled) | (~known & (ages < min(SPARSE_FROM, ages[-1])))
    if gaps.any():
        where = ", ".join(f"{k} {level_label(x)}" for k, x in keys.iloc[gaps.argmax()].items())
        raise DataError(f"The life table has no usable number for {where}. Fill in every age.")
    return filled


def _check_scale(rates: Floats, ages: Floats) -> None:
    """Nations' rates in old age lie within a factor of about three of one Gompertz curve."""
    old = (ages >= 60) & (ages <= 90)
    ratios = (rates / (1e-4 * np.exp(0.08 * ages)))[:, old if old.any() else slice(None)]
    ratio = np.median(ratios[ratios > 0]) if ratios.any() else 1.0
    text = (
        f"The life table's rates are about {ratio:.2g} times those of a national population. They "
        "must be for one person and one year, whatever the unit of follow-up. Convert any that are "
        "daily, monthly or per 1,000. A chance of dying must cover all the ages of its row."
    )
    if not 1 / 50 < ratio < 25:
        raise DataError(text)
    if not 1 / 4.5 < ratio < 3.5:
        warn(text, DataWarning)
