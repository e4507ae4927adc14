"""The manual's examples that need R or the public data."""

import pytest

from tests.manual import PAGES, examples, run_examples
from validation.shared import SHARED


def needing(what):
    pages = [page for page in PAGES if any(example["needs"] == what for example in examples(page))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYSMCURE_DATA", str(SHARED / "data"))


@needing("data")
def test_examples_on_public_data(page, capsys):
    run_examples(page, capsys, ["data"])


@needing("r")
@pytest.mark.parametrize("model", ["ph"])
@pytest.mark.usefixtures("lib_loc")
def test_examples_with_smcure(page, capsys):
    run_examples(page, capsys, ["data", "r"])
