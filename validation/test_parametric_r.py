"""Life tables against R's survexp, and the spline against flexsurv's distribution, live."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysmcure as pc
from validation.benchmark.processes import installed
from validation.cohorts import Cohort

YEAR = 365.25  # days
UNITS = {"days": 1, "weeks": 7, "months": YEAR / 12, "years": YEAR}
# survexp.us changes the year on birthdays (type 4). An ordinary date dimension is type 3.
ORDINARY = 'attr(table, "type")[3] <- 3'
# Ours counts every year as 365.25 days, so this puts each 1 January where it does.
EVEN_YEARS = f"""{ORDINARY}
    years <- as.numeric(dimnames(table)$year)
    attr(table, "cutpoints")[[3]] <- as.Date("1970-01-01") + {YEAR} * (years - 1970)"""
# The ranges of age and year at time zero, and the longest follow-up in years.
SUBJECTS = {
    "within the table": ((0, 80), (1945, 1985), 25),
    "the open last age": ((100, 112), (1960, 2000), 12),
    "before the first year": ((0, 80), (1915, 1940), 30),
    "after the last year": ((0, 80), (2005, 2040), 30),
}

SPLINE_LIKELIHOOD = """
suppressMessages(library(flexsurv))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
values <- as.numeric(arguments[-(1:2)])
df <- length(values) - 6
knots <- quantile(log(data$stop[data$status == 1]), seq(0, 1, length.out = df + 1))
loglik <- function(values) with(data, {
  uncured <- plogis(values[1] + values[2] * x + values[3] * arm)
  gamma <- matrix(values[-(1:5)], nrow(data), df + 1, byrow = TRUE)
  gamma[, 1] <- gamma[, 1] + values[4] * x + values[5] * arm
  fallen <- psurvspline(stop, gamma, knots = knots)
  density <- dsurvspline(stop, gamma, knots = knots)
  if (arguments[2] == "True") sum(log(ifelse(status, uncured * density, 1 - uncured * fallen)))
  else sum(fallen * log1p(-uncured) + ifelse(status, log(-log1p(-uncured) * density), 0))
})
steps <- 1e-6 * diag(length(values))
score <- apply(steps, 1, function(step) (loglik(values + step) - loglik(values - step)) / 2e-6)
cat(sprintf("%.15g", c(loglik(values), score)))
"""


@pytest.fixture
def published(in_r):
    """survexp.us in long form, with yearly rates."""
    rows = in_r("""rows <- as.data.frame.table(unclass(survexp.us)[, , ], stringsAsFactors = FALSE)
        with(rows, cbind(as.numeric(age), sex == "female", as.numeric(year), Freq))""")
    age, female, year, daily = rows.T
    sex = np.where(female, "female", "male")
    return pd.DataFrame({"age": age, "sex": sex, "year": year, "rate": YEAR * daily})


def drawn(name, n=500):
    (ages, years, longest), rng = SUBJECTS[name], np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.uniform(*ages, n), "year": rng.uniform(*years, n)})
    return data.assign(
        sex=rng.choice(["male", "female"], n),
        days=rng.uniform(0, longest * YEAR, n),
        since_1970=(data["year"] - 1970) * YEAR,
    )


def dated(data):
    whole = data["since_1970"].round()
    return data.assign(since_1970=whole, year=pd.to_datetime(whole, unit="D"))


def survexp(in_r, data, change=""):
    """Return the cumulative hazard, and the daily hazard at exit.

    The second is that accrued in a millionth of a day from exit, at a million times the rates.
    """
    return in_r(
        f"""table <- survexp.us
            {change}
            sex <- ifelse(female, "female", "male")
            accrued <- function(from, span, rates) survexp(
                span ~ 1, ratetable = rates, method = "individual.h",
                data.frame(span, sex, age = age * {YEAR} + from,
                           year = as.Date("1970-01-01") + since_1970 + from))
            faster <- 1e6 * unclass(table)
            attributes(faster) <- attributes(table)
            rbind(accrued(0, days, table), accrued(days, 1e-6, faster))""",
        female=data["sex"] == "female",
        **data[["age", "since_1970", "days"]],
    )


@pytest.mark.parametrize("subjects", SUBJECTS)
def test_a_life_table_matches_survexp_in_every_unit(in_r, published, subjects):
    data = drawn(subjects)
    cumulative, daily = survexp(in_r, data, EVEN_YEARS)
    for unit, days in UNITS.items():
        table, timed = pc.LifeTable(published, unit=unit), data.assign(time=data["days"] / days)
        assert_allclose(table.expected_survival(timed, "time"), np.exp(-cumulative), rtol=1e-10)
        assert_allclose(table.bhazard(timed, "time"), daily * days, rtol=1e-7)


@pytest.mark.parametrize("subjects", SUBJECTS)
def test_dates_match_survexp_within_a_day_of_each_new_year(in_r, published, subjects):
    """Leap years put each true 1 January up to a day from ours, and rates move little in a day."""
    data, table = dated(drawn(subjects)), pc.LifeTable(published, unit="days")
    cumulative, daily = survexp(in_r, data, ORDINARY)
    assert_allclose(table.expected_survival(data, "days"), np.exp(-cumulative), atol=1e-4)
    exits = (data["year"] + pd.to_timedelta(data["days"], unit="D")).dt.day_of_year
    clear = exits.between(2, 364)
    assert_allclose(table.bhazard(data, "days")[clear], daily[clear], rtol=1e-7)


def test_survexp_us_itself_is_near(in_r, published):
    """Its year lags the calendar by half a year on average, and mortality has mostly fallen."""
    data = dated(drawn("within the table"))
    ours = pc.LifeTable(published, unit="days").expected_survival(data, "days")
    gap = ours - np.exp(-survexp(in_r, data)[0])
    assert gap.mean() > 0
    assert gap.abs().max() < 0.01


@pytest.fixture(scope="module")
def flexsurv():
    if not installed("flexsurv"):
        pytest.skip('R\'s flexsurv is not installed. Use install.packages("flexsurv").')
    return shutil.which("Rscript")


@pytest.mark.parametrize(("df", "mixture"), [(3, True), (5, False)])
def test_the_spline_maximises_a_likelihood_written_with_flexsurv(flexsurv, tmp_path, df, mixture):
    """R places the knots itself. Time is in months, so that the unit's part in gamma0 shows."""
    data = Cohort("lognormal", mixture=mixture).draw(np.random.default_rng(1))
    data = data.assign(stop=12 * data["stop"]).astype({"status": int})
    options = {"latency": "spline", "df": df, "mixture": mixture}
    fit = pc.MixtureCure("Surv(stop, status) ~ x + arm", data, **options).fit()
    data.to_csv(file := tmp_path / "data.csv", index=False)
    (script := tmp_path / "spline.R").write_text(SPLINE_LIKELIHOOD)
    command = [flexsurv, script, file, *map(str, [mixture, *fit.params])]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    loglik, *score = map(float, printed.split())
    assert fit.llf == pytest.approx(loglik, abs=1e-8)
    assert_allclose(fit.cov_params() @ score / fit.bse, 0, atol=1e-4)
