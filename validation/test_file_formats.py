"""The prostate data, saved in every format and messy form, gives the clean file's coefficients.

R writes its own formats and text files here, and so checks the reader from outside Python.
"""

import csv
import gzip
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import pysmcure as pc
from validation.shared import SHARED, public_data

FORMULA = "Surv(time, status) ~ psa + distant + regional"
CLEAN = SHARED / "data" / "prostate.csv"
STATUS_LABELS = {"status": {0: "censored", 1: "cancer death"}}


def coefficients(data):
    return pc.MixtureCure(FORMULA, data).fit().params


@pytest.fixture(scope="module")
def prostate():
    return public_data("prostate")


@pytest.fixture(scope="module")
def check(prostate):
    expected = coefficients(prostate)

    def check(path, **options):
        found = coefficients(pc.read_table(path, **options))
        # SAS transport files hold IBM floats, and Excel 15 digits, so the last bits may differ.
        assert_series_equal(found, expected, rtol=1e-10, atol=0)

    return check


def run_r(code, folder):
    script = f"d <- read.csv(commandArgs(TRUE)[1]); {code}"
    subprocess.run(["Rscript", "-e", script, CLEAN], cwd=folder, check=True)
    return folder / "f"


def european(text):
    return text.replace(",", ";").replace(".", ",")


def with_missing(mark):
    return lambda text: text + f"10,1,{mark},0,0\n"


TEXT_FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "sep= line": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Prostate cancer, SEER extract\n\n" + text,
    "padded title": lambda text: "Prostate cancer;;;;\n;;;;\n" + european(text),
    "empty rows": lambda text: text.replace("\n1", "\n\n,,,,\n1") + ",,,,\n",
    "stray spaces": lambda text: text.replace(",", " ,\xa0"),
    "Unicode minus": lambda text: text.replace("-", "−"),
    "repeated header": lambda text: text.replace("\n59,", f"\n{text.split()[0]}\n59,"),
    "separator ends each line": lambda text: text.replace("\n", ",\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    **{f"missing as {mark!r}": with_missing(mark) for mark in ["", "NA", ".", "#N/A"]},
}
ANNOUNCED_FORMS = {
    "cp1252": lambda text: ("Données\n" + text).encode("cp1252"),
    "cp1251": lambda text: ("Рак предстательной железы\n" + text).encode("cp1251"),
    "footnote": lambda text: text + "\nSource: SEER\n",
    "units": lambda text: text.replace("\n", "\nmonths,,ng/ml,,\n", 1),
}


def save(form, folder):
    content = form(CLEAN.read_text())
    (folder / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "f.csv"


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(check, tmp_path, form):
    check(save(TEXT_FORMS[form], tmp_path))


@pytest.mark.parametrize("form", ANNOUNCED_FORMS)
def test_text_forms_that_warn(check, tmp_path, form):
    with pytest.warns(pc.DataWarning):
        check(save(ANNOUNCED_FORMS[form], tmp_path))


def write_zip(data, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("prostate.csv", data.to_csv(index=False))


WRITERS = {
    "quoted.csv": lambda data, path: data.to_csv(path, quoting=csv.QUOTE_ALL),
    "zip": write_zip,
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "offset.xlsx": lambda data, path: data.to_excel(path, startrow=3, startcol=2),
    "parquet": lambda data, path: data.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "labelled.dta": lambda data, path: data.to_stata(path, value_labels=STATUS_LABELS),
    "sav": pyreadstat.write_sav,
    "labelled.sav": lambda data, path: pyreadstat.write_sav(
        data, path, variable_value_labels=STATUS_LABELS
    ),
    "zsav": lambda data, path: pyreadstat.write_sav(data, path, compress=True),
    "5.xpt": lambda data, path: pyreadstat.write_xport(data, path, file_format_version=5),
    "8.xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_formats(check, prostate, tmp_path, kind):
    path = str(tmp_path / f"prostate.{kind}")
    WRITERS[kind](prostate, path)
    check(path)


@pytest.mark.parametrize(
    "code",
    [
        'write.csv(d, "f")',
        'write.csv2(d, "f")',
        'write.table(d, "f")',
        'write.table(d, "f", dec = ",")',
        'write.table(d, "f", sep = ",", quote = FALSE)',
        'write.table(d, "f", sep = "\\t", quote = FALSE)',
        'write.table(d, "f", sep = "\\t", col.names = NA)',
        'd$status <- d$status == 1; write.csv(d, "f")',
        'saveRDS(d, "f")',
        'saveRDS(d, "f", ascii = TRUE)',
        'saveRDS(d, "f", version = 2, compress = "bzip2")',
        'save(d, file = "f", compress = "xz")',
        'm <- lm(time ~ psa, d); g <- function(x) x; save(m, g, d, file = "f")',
        'foreign::write.dta(d, "f")',
    ],
)
def test_files_written_by_r(check, tmp_path, code):
    check(run_r(code, tmp_path))


def test_r_column_types(tmp_path):
    code = """
    x <- data.frame(id = 1:3, count = c(1L, NA, 3L), dead = c(TRUE, NA, FALSE), z = c(NA, 1, 2),
      stage = factor(c("low", NA, "high"), c("low", "mid", "high"), ordered = TRUE),
      site = c(iconv("\\u00e9", "UTF-8", "latin1"), NA, "NA"), row.names = c("a", "b", "c"))
    x$scaled <- scale(1:3)
    x$days <- as.Date("2020-01-31") + 0:2 - as.Date("2020-01-01")
    x$seen <- as.Date("2020-01-31")
    x$arm <- structure(c(2, 1, 9), labels = c(new = 2, old = 1, unknown = 9), na_values = 9,
      class = c("haven_labelled_spss", "haven_labelled"))
    x$outcome <- survival::Surv(1:3, c(1, 0, 1))
    saveRDS(x, "f")
    """
    with pytest.warns(pc.DataWarning, match="Left out 'outcome'"):
        table = pc.read_table(run_r(code, tmp_path))
    assert (table.pop("seen") == pd.Timestamp("2020-01-31")).all()
    expected = {
        "id": [1, 2, 3],
        "count": [1, np.nan, 3],
        "dead": pd.array([True, None, False], "boolean"),
        "z": [np.nan, 1, 2],
        "stage": pd.Categorical(["low", None, "high"], ["low", "mid", "high"], ordered=True),
        "site": ["é", np.nan, "NA"],
        "scaled": [-1.0, 0, 1],
        "days": [30.0, 31, 32],
        "arm": pd.Categorical(["new", "old", None], ["old", "new"]),
    }
    assert_frame_equal(table, pd.DataFrame(expected))
    assert table.attrs["value_labels"] == {"arm": {"old": 1, "new": 2}}


def test_a_value_below_detection_stops_only_a_model_that_uses_it(tmp_path):
    with pytest.warns(pc.DataWarning, match=r"'psa'.*'<0\.1' on line 728"):
        table = pc.read_table(save(with_missing("<0.1"), tmp_path))
    with pytest.raises(pc.PysmcureError, match=r"<0\.1"):
        coefficients(table)
    assert pc.MixtureCure("Surv(time, status) ~ distant", table).fit().nobs == 727


@pytest.mark.parametrize(
    ("name", "original"),
    [("e1684", "e1684.rda"), ("bmt", "bmt.rda"), ("prostate", "Data_prostate.txt")],
)
@pytest.mark.parametrize("route", ["original", "csv", "cache"])
def test_public_data_by_every_route(tmp_path, monkeypatch, name, original, route):
    shutil.copy(SHARED / "data" / (f"{name}.csv" if route == "csv" else original), tmp_path)
    monkeypatch.setenv("PYSMCURE_DATA", "" if route == "cache" else str(tmp_path))
    monkeypatch.setattr("pooch.os_cache", lambda project: tmp_path)
    # A cached file with the wrong checksum would be fetched again: fail instead.
    monkeypatch.setattr(
        "pooch.HTTPDownloader.__call__", lambda *_: pytest.fail("A download began.")
    )
    # The CSV files hold 15 digits.
    assert_frame_equal(pc.load_dataset(name), public_data(name), rtol=1e-14, atol=0)
