"""How the checks find the public data, and what they do without. No test here downloads."""

import pytest

import pysmcure as pc
from validation import sources
from validation.conftest import _missing_data_reported

MADE_UP = '"Time","Status","TRT"\n1,1,0\n2,0,1\n'


@pytest.fixture(autouse=True)
def downloads(tmp_path, monkeypatch):
    """Start with an empty folder and cache, and list the downloads, which all fail."""
    attempts = []

    def refuse(url, **_):
        attempts.append(url)
        raise OSError(101, "Network is unreachable")

    monkeypatch.setenv("PYSMCURE_DATA", str(tmp_path))
    monkeypatch.setattr("pooch.os_cache", lambda project: tmp_path / "cache")
    monkeypatch.setattr("pooch.retrieve", refuse)
    monkeypatch.setattr(sources, "_failed_downloads", [])
    return attempts


def test_one_failed_download_is_the_last(downloads):
    for name in [*sources.ORIGINALS] * 2:
        for find in (sources.public_data, sources.original_file):
            with pytest.raises(sources.MissingDataError, match=f"{name} data.*PYSMCURE_DATA"):
                find(name)
    assert len(downloads) == 1


def test_a_csv_is_read_without_the_reader_under_test(tmp_path, monkeypatch):
    (tmp_path / "bmt.csv").write_text(MADE_UP)
    monkeypatch.delattr(pc, "load_dataset")
    assert sources.public_data("bmt")["Time"].tolist() == [1, 2]


def test_a_csv_does_not_pass_for_the_original(tmp_path):
    (tmp_path / "bmt.csv").write_text(MADE_UP)
    with pytest.raises(sources.MissingDataError, match=r"original bmt\.rda"):
        sources.original_file("bmt")


def test_a_wrong_file_is_not_a_missing_one(tmp_path):
    (tmp_path / "Data_prostate.txt").write_text("1\t2\n")
    with pytest.raises(pc.FileError, match="not the prostate data"):
        sources.public_data("prostate")


def test_a_script_stops_with_the_remedy():
    with pytest.raises(SystemExit, match="PYSMCURE_DATA"):
        sources.exit_without("bmt")


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
def test_a_check_skips_except_in_ci(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    either = (pytest.skip.Exception, pytest.fail.Exception)
    with pytest.raises(either, match="PYSMCURE_DATA") as caught, _missing_data_reported():
        sources.public_data("bmt")
    assert caught.type is outcome.Exception
