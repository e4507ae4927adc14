"""Helper processes. The expected results, errors and warnings are those of a plain loop."""

import ctypes
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from contextlib import closing
from functools import partial

import joblib
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pysmcure as pc
from pysmcure.parallel import Runner, helpers, relief, runner
from pysmcure.parallel.workers import Parcel

PORTABLE = Runner(2, False).within(0)
IS_HELD_UP = relief.Relief._is_held_up
PATIENCE = 120  # seconds; only a broken test waits this long


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Move after the first task, and wait for the helper however slow the machine is."""
    monkeypatch.setattr(relief.Relief, "_is_held_up", lambda _: True)
    monkeypatch.setattr(relief, "LEAST_PATIENCE", PATIENCE)
    monkeypatch.setattr(runner, "_cores", lambda: 2)
    assert helpers.hire(1)[0].run(Parcel(max, 1), 2) == [2]


def where(elsewhere, home, task):
    time.sleep(0.005)
    if os.getpid() != home:
        elsewhere()
    return task, os.getpid()


def places(chosen=PORTABLE, elsewhere=int):
    found = list(chosen.map(partial(where, elsewhere), os.getpid(), range(20), ""))
    assert [task for task, _ in found] == list(range(20))
    return {place for _, place in found}


def test_the_work_is_shared_with_one_helper_that_is_kept():
    assert places() == places() == {os.getpid(), helpers.at_hand()[0].process.pid}


def test_a_users_function_and_a_chosen_back_end_stay_on_threads():
    assert places(Runner(2, False)) == {os.getpid()}
    with joblib.parallel_config("threading"):
        assert places() == {os.getpid()}
    seen = []
    pc.simex_with(
        lambda data: seen.append(1) or data.var(), pc.simulate(1, seed=1).data,
        error_sd={"x": 0.3}, n_sim=100, se=None, n_jobs=2,
    )  # fmt: skip
    assert len(seen) == 1 + 4 * 100


class OwnNoise(type(stats.logistic)):
    pass


@pytest.mark.parametrize("method", ["simex", "calibration"])
@pytest.mark.parametrize("noise", [stats.logistic(), OwnNoise(name="own")()], ids=["scipy", "own"])
def test_a_users_own_noise_stays_on_threads(method, noise, monkeypatch):
    sent = []
    monkeypatch.setattr(relief.Relief, "_move", lambda _, shared: sent.append(pickle.dumps(shared)))
    fit = pc.MixtureCure("Surv(time, status) ~ x", pc.simulate(1, seed=1).data).fit()
    options = {"se": "bootstrap", "n_boot": 4, "seed": 1, "n_jobs": 2}
    with warnings.catch_warnings(action="ignore", category=pc.PysmcureWarning):
        pc.correct(fit, method, error_sd={"x": 0.3}, noise=noise, **options)
    assert any(b"scipy.stats" in one for one in sent) != isinstance(noise.dist, OwnNoise)


def test_a_helper_imports_nothing_from_a_new_working_directory(tmp_path, monkeypatch):
    (tmp_path / "select.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend("")
    monkeypatch.chdir(tmp_path)
    helpers.dismiss()
    assert helpers.hire(1)[0].run(Parcel(max, 1), 2) == [2]
    assert not (tmp_path / "ran").exists()
    helpers.dismiss()


def test_a_helper_starts_once_waiting_has_cost_as_much_as_starting_it(monkeypatch):
    """Each job takes 0.5 s on one of two cores, and so loses 0.4 s."""
    monkeypatch.setattr(relief.Relief, "_lost", 0.0)
    helpers.dismiss()

    def moves():
        job = relief.Relief(max, 10, 1)
        for done in range(11):
            job._left, job._now = 10 - done, lambda done=done: (done / 20, done / 20, done - 10)
            if IS_HELD_UP(job):
                return True
        return False

    assert [moves(), moves(), moves()] == [False, False, True]


def test_the_switch_interval_is_put_back():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(0.007)
    places()
    left = sys.getswitchinterval()
    sys.setswitchinterval(usual)
    assert left == pytest.approx(0.007)


@pytest.mark.parametrize(
    "trouble",
    [lambda: 1 / 0, lambda: warnings.warn("lost", stacklevel=1), lambda: os._exit(1)],
    ids=["error", "warning", "death"],
)
def test_what_goes_wrong_in_a_helper_is_done_again_here(trouble):
    assert places(elsewhere=trouble) == {os.getpid()}


def test_work_that_cannot_be_sent_or_a_helper_that_cannot_start_stays_here(monkeypatch):
    assert places(elsewhere=threading.Lock().locked) == {os.getpid()}
    assert places(elsewhere=partial(id, ctypes.pointer(ctypes.c_int()))) == {os.getpid()}
    helpers.dismiss()
    monkeypatch.setattr(sys, "executable", "/nowhere")
    assert places() == {os.getpid()}


def test_nobody_waits_for_a_late_helper(monkeypatch):
    monkeypatch.setattr(relief, "LEAST_PATIENCE", 0.01)
    assert places(elsewhere=partial(time.sleep, 10 * PATIENCE)) == {os.getpid()}
    helpers.dismiss()


def test_a_cancelled_job_ends_its_helper():
    (helper,) = helpers.hire(1)
    with closing(
        PORTABLE.map(partial(where, partial(time.sleep, PATIENCE)), os.getpid(), range(9), "")
    ) as results:
        next(results)
        deadline = time.monotonic() + PATIENCE
        while not helper._turn.locked() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert helper.process.wait(PATIENCE / 2) != 0


def test_printing_in_a_helper_does_not_garble_its_answer():
    assert helpers.hire(1)[0].run(Parcel(lambda *_: print("x", flush=True) or 7, None), 0) == [7]


def test_a_program_ends_quietly_while_its_helper_works():
    script = (
        "import threading, time\n"
        "from pysmcure.parallel import helpers, workers\n"
        f"job = workers.Parcel(lambda *_: time.sleep({10 * PATIENCE}), None), 0\n"
        "threading.Thread(target=helpers.hire(1)[0].run, args=job, daemon=True).start()\n"
        "time.sleep(0.1)\n"
    )
    ended = subprocess.run(
        [sys.executable, "-X", "dev", "-c", script], capture_output=True, timeout=PATIENCE
    )
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_helpers_give_the_same_bits(monkeypatch):
    study, answered, run = pc.simulate(2, n=300, seed=5), [], helpers.Helper.run
    monkeypatch.setattr(
        helpers.Helper, "run", lambda *given: answered.append(one := run(*given)) or one
    )
    model = pc.MixtureCure(study.formula, study.data, study.cureform, latency="weibull")
    for analysis in (
        partial(model.fit, se="bootstrap", n_boot=140),
        partial(pc.simex, model.fit(), error_sd=study.error_sd, n_sim=24),
    ):
        answered.clear()
        one, two = (analysis(seed=1, n_jobs=n_jobs).tidy() for n_jobs in (1, 2))
        assert_frame_equal(one, two, check_exact=True)
        assert answered
        assert all(answered)
