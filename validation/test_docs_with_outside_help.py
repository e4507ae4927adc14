"""The manual's examples that need R or the public data."""

import re

import pytest

from tests.manual import PAGES, examples, run_examples
from validation.sources import data_folder, public_data


def needing(what):
    pages = [page for page in PAGES if any(example["needs"] == what for example in examples(page))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def _scratch(page, tmp_path, monkeypatch):
    for example in examples(page):
        for name in re.findall(r'load_dataset\("(\w+)"', example["code"]):
            public_data(name)  # Skip here if it is missing, before the example tries to download.
    monkeypatch.setenv("PYSMCURE_DATA", str(data_folder() or ""))
    monkeypatch.chdir(tmp_path)


@needing("data")
def test_examples_on_public_data(page, capsys):
    run_examples(page, capsys, ["data"])


@needing("r")
@pytest.mark.parametrize("model", ["ph"])
@pytest.mark.usefixtures("lib_loc")
def test_examples_with_smcure(page, capsys):
    run_examples(page, capsys, ["data", "r"])
