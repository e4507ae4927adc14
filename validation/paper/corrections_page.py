"""The tables of docs/corrections-study.md, from the committed results."""

import pandas as pd

from validation.pages import markdown, with_tables
from validation.paper import store
from validation.paper.corrections import METHODS
from validation.paper.scenarios import DESCRIBED, MISDESCRIBED, Scenario
from validation.sources import ROOT

PAGE = ROOT / "docs" / "corrections-study.md"
TITLES = dict(zip(METHODS, ("Naive", "Calibration", "SIMEX", "Likelihood"), strict=True))
ENOUGH, LEAST = 0.91, 0.88
Rows = list[dict[str, object]]


def overall() -> Rows:
    table = store.load("corrections").set_index(["estimator", "design", "part", "term"])
    rows: Rows = []
    for method, title in TITLES.items():
        own = table.loc[method]
        coverage, relative = own["coverage"], own["mse"] / table.loc["naive", "mse"]
        rows.append(
            {
                "Method": title,
                "Median coverage": f"{coverage.median():.1%}",
                "Lowest": f"{coverage.min():.1%}",
                f"At least {ENOUGH:.0%}": f"{(coverage >= ENOUGH).sum()} of {len(coverage)}",
                "Median absolute bias": f"{own['bias'].abs().median():.3f}",
                "Largest": f"{own['bias'].abs().max():.2f}",
                "MSE over naive: median (range)": (
                    f"{relative.median():.2f} ({relative.min():.2f} to {relative.max():.1f})"
                ),
                "No estimate": own["n_failed"].groupby("design").max().sum(),
            }
        )
    return rows


def misses() -> Rows:
    table = store.load("corrections").query("estimator == 'likelihood' and coverage < @ENOUGH")
    return [
        {
            "Design": row.design.removesuffix("-normal"),
            "Coefficient": f"{row.part} {row.term}",
            "Truth": f"{row.truth:g}",
            "Bias": f"{row.bias:.2f}",
            "Coverage": f"{row.coverage:.1%}",
        }
        for row in table.itertuples()
    ]


def _cell(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    bias = rows.loc[rows["bias"].abs().idxmax(), "bias"]
    return f"{rows['coverage'].min():.1%}, {bias:+.2f}".replace("-", "−")


def scenarios(cases: dict[str, Scenario]) -> Rows:
    table = store.load("scenarios")
    return [
        {"Case": case.title}
        | {
            title: _cell(table[(table["design"] == name) & (table["estimator"] == method)])
            for method, title in TITLES.items()
        }
        for name, case in cases.items()
    ]


def filled(text: str) -> str:
    sections = {
        "overall": overall(),
        "misses": misses(),
        "described": scenarios(DESCRIBED),
        "misdescribed": scenarios(MISDESCRIBED),
    }
    return with_tables(text, lambda name: markdown(sections[name]))


def rewrite() -> None:
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
