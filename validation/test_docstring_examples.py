"""The docstrings' examples that need R or the public data, which plain runs skip."""

import doctest
import re

import pytest

from tests.api.test_docstrings import IN_FULL, example_of, run_example
from validation.sources import data_folder, public_data

SKIPPED = [
    name
    for name in IN_FULL
    if any(line.options.get(doctest.SKIP) for line in example_of(name).examples)
]


@pytest.mark.parametrize("name", SKIPPED)
@pytest.mark.parametrize("model", ["ph"])
def test_the_skipped_example_runs(name, model, request, tmp_path, monkeypatch):
    example = example_of(name)
    for dataset in re.findall(r'load_dataset\("(\w+)"', example.docstring):
        public_data(dataset)  # Skip here if it is missing, before the example tries to download.
    if "pc.r." in example.docstring:
        request.getfixturevalue("lib_loc")
    monkeypatch.setenv("PYSMCURE_DATA", str(data_folder() or ""))
    monkeypatch.chdir(tmp_path)
    for line in example.examples:
        line.options.pop(doctest.SKIP, None)
    run_example(example)
