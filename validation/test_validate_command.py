"""`pysmcure validate` against the real smcure."""

import pytest

from pysmcure.cli import main
from validation.sources import public_csv


@pytest.fixture
def command(tmp_path_factory):
    file = public_csv("bmt", tmp_path_factory.mktemp("data"))
    return ["validate", str(file), "--formula", "Surv(Time, Status) ~ TRT", "--cureform", "~ TRT"]


@pytest.mark.filterwarnings("default::pysmcure.PysmcureWarning")
@pytest.mark.parametrize("model", ["ph"])
@pytest.mark.usefixtures("lib_loc")
@pytest.mark.parametrize(
    ("flags", "status", "verdict"),
    [
        ("--nboot 5", 0, "agrees"),
        ("--nboot 0 --link probit", 1, "DIFFERS"),
        ("--nboot 0 --link probit --quirks", 0, "agrees"),
    ],
)
def test_the_exit_code_follows_the_verdict(command, capsys, flags, status, verdict):
    assert main(command + flags.split()) == status
    assert verdict.lower() in capsys.readouterr().out.lower()


@pytest.mark.usefixtures("robjects")
def test_a_library_without_smcure_says_what_to_install(command, capsys, tmp_path):
    assert main([*command, "--lib-loc", str(tmp_path)]) == 2
    assert "install" in capsys.readouterr().err.lower()
