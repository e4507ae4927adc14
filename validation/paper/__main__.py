"""Rerun Musta and Van Keilegom (2021), and rewrite the committed results and their pages.

Name some stages to run only those. The simulations resume from the folder build.
"""

import sys
import warnings
from functools import partial

import pandas as pd

import pysmcure as pc
from validation.paper import (
    comparison,
    corrections,
    corrections_page,
    draws,
    figures,
    page,
    prostate,
    scenarios,
    simulations,
    store,
)
from validation.paper.designs import published_rows
from validation.sources import exit_without

SEEDS = {"mle": 400, "presmooth": 100}


def simulate() -> None:
    rows = published_rows()
    studies = simulations.run_designs(rows)
    store.save("simulations", comparison.compare(rows, studies))
    store.save("slice", simulations.run_slice(rows, resume=True), digits=6)
    store.save("costs", simulations.costs(), digits=6)


def apply_to_prostate() -> None:
    store.save("prostate_coefficients", prostate.coefficients(), digits=6)
    store.save("prostate_cure_percent", prostate.cure_percent())
    store.save("prostate_errors", prostate.bootstrap_errors(), digits=5)
    figures.kaplan_meier()


def compare_draws() -> None:
    tables = {}
    for estimator, n_seeds in SEEDS.items():
        cases = {"prostate": (prostate.naive(estimator), {"psa": 8.0})}
        cases |= {f"Model 1, setting {s}": draws.model_1(s, estimator) for s in (1, 2, 3)}
        for name, case in cases.items():
            tables[name, estimator, n_seeds] = draws.compare_draws(*case, n_seeds)
    table = pd.concat(tables, names=["data", "estimator", "seeds", None]).droplevel(-1)
    store.save("draws", table.reset_index())


def compare_corrections() -> None:
    designs = corrections.normal_designs()
    runs = {d.name: partial(corrections.run_design, d) for d in designs}
    corrections.save("corrections", corrections.run_all(runs))


def try_scenarios() -> None:
    runs = {name: case.run for name, case in (scenarios.DESCRIBED | scenarios.MISDESCRIBED).items()}
    corrections.save("scenarios", corrections.run_all(runs))


def write_page() -> None:
    table = store.load("simulations")
    figures.agreement(table)
    figures.trade_off(table)
    page.rewrite(table)
    corrections_page.rewrite()


STAGES = {
    "simulations": simulate,
    "prostate": apply_to_prostate,
    "draws": compare_draws,
    "scenarios": try_scenarios,
    "corrections": compare_corrections,
    "page": write_page,
}


def main(names: list[str]) -> int:
    if set(names) - set(STAGES):
        print(f"{__doc__}The stages are {', '.join(STAGES)}.", file=sys.stderr)
        return 2
    if {"prostate", "draws"} & set(names or STAGES):
        exit_without("prostate")
    warnings.simplefilter("ignore", pc.PysmcureWarning)  # The results count failed fits.
    for name in names or STAGES:
        print(f"Stage: {name}", flush=True)
        STAGES[name]()
    return 0


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
