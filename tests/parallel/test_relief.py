"""Helper processes. The expected results, errors and warnings are those of a plain loop."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import nullcontext
from functools import partial

import joblib
import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from pandas.testing import assert_frame_equal
from scipy import stats

import pysmcure as pc
from pysmcure.parallel import Runner, helpers, relief, runner, sharing

PORTABLE = Runner(2, False).within(0)
JUDGE = relief.Watch._judge
PATIENCE = 120  # seconds; only a broken test waits this long

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Move after the first task, and wait for the helper however slow the machine is."""
    monkeypatch.setattr(relief.Watch, "_judge", lambda *_: 1)
    monkeypatch.setattr(sharing, "LEAST_PATIENCE", PATIENCE)
    monkeypatch.setattr(runner, "_cores", lambda: 2)


@pytest.fixture
def interpreters(monkeypatch):
    monkeypatch.setattr(helpers, "can_fork", lambda: False)


@pytest.fixture(params=[pytest.param(True, marks=on_linux), False], ids=["fork", "interpreter"])
def forks(request, monkeypatch):
    monkeypatch.setattr(helpers, "can_fork", lambda: request.param)
    return request.param


@pytest.fixture
def sent(monkeypatch):
    """Hold back the calling thread until a helper has a task. Lists the helpers that had one."""
    found, given = [], threading.Event()
    has_room, results, finish = (
        sharing.Sharing._has_room, sharing.Sharing.results, sharing.Sharing.finish
    )  # fmt: skip

    def noting(job, orders):
        if orders and not given.is_set():
            found.extend(job._sent)
            given.set()
        return has_room(job, orders)

    monkeypatch.setattr(sharing.Sharing, "_has_room", noting)
    monkeypatch.setattr(sharing.Sharing, "results", lambda *a: given.clear() or results(*a))
    monkeypatch.setattr(sharing.Sharing, "finish", lambda *a: given.wait(PATIENCE) and finish(*a))
    places()  # An interpreter has now run its first task, which is only a rehearsal.
    found.clear()
    return found


def where(elsewhere, home, task):
    time.sleep(0.005)
    if os.getpid() != home:
        elsewhere()
    return task, os.getpid()


def places(chosen=PORTABLE, elsewhere=int):
    found = list(chosen.map(partial(where, elsewhere), os.getpid(), range(20), ""))
    assert [task for task, _ in found] == list(range(20))
    return {place for _, place in found}


def verdict(seconds, cores):
    """Judge ten tasks, which take this long on two threads that keep this many cores busy."""
    job = relief.Watch(max, 10, 2, 1)
    for job._left in range(9, -1, -1):
        if (found := JUDGE(job, seconds, seconds * cores / 2)) is not None:
            return found
    return None


def run(script, *flags):
    command = [sys.executable, *flags, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


def test_an_interpreter_is_kept_and_a_fork_ends_with_its_job(forks, sent):
    first, second = places(), places()
    assert [first, second] == [{os.getpid(), helper.process.pid} for helper in sent]
    assert (first != second) == forks
    assert sent[0].process not in multiprocessing.active_children()


def test_a_users_function_and_a_chosen_back_end_stay_on_threads(forks):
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
    moved = []
    monkeypatch.setattr(helpers, "hire", lambda *job: moved.append(pickle.dumps(job[1])) or [])
    fit = pc.MixtureCure("Surv(time, status) ~ x", pc.simulate(1, seed=1).data).fit()
    options = {"se": "bootstrap", "n_boot": 8, "seed": 1, "n_jobs": 2}
    with warnings.catch_warnings(action="ignore", category=pc.PysmcureWarning):
        pc.correct(fit, method, error_sd={"x": 0.3}, noise=noise, **options)
    assert any(b"scipy.stats" in one for one in moved) != isinstance(noise.dist, OwnNoise)


def test_an_interpreter_imports_nothing_from_a_new_working_directory(
    interpreters, sent, tmp_path, monkeypatch
):
    (tmp_path / "select.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend("")
    monkeypatch.chdir(tmp_path)
    helpers.dismiss()
    assert len(places()) == 2
    assert not (tmp_path / "ran").exists()


def test_a_fork_starts_at_once_and_an_interpreter_when_waiting_has_cost_as_much(forks, monkeypatch):
    """Two threads take 0.5 s over each job. If they keep only one core busy, they lose 0.4 s."""
    monkeypatch.setattr(relief.Watch, "_lost", 0.0)
    helpers.dismiss()
    assert [verdict(0.1, cores) for cores in (1, 1, 1, 2)] == [forks, forks, 1, None]


def test_a_task_that_waited_for_the_compiler_is_not_held_against_the_threads():
    def work(compiles, _):
        with global_compiler_lock if compiles else nullcontext():
            pass

    watch = relief.Watch(work, 10, 2, 1)
    watch(True, 0)
    assert watch.verdict is None
    watch(False, 1)
    assert watch.verdict == 1


def test_a_short_job_leaves_its_threads_only_if_they_are_slower_than_one(forks, monkeypatch):
    assert [verdict(0.01, cores) for cores in (1.1, 1.6)] == [0, None]
    monkeypatch.setattr(relief.Watch, "_judge", lambda *_: 0)
    found = list(PORTABLE.map(lambda _, k: (k, threading.get_ident()), None, range(20), ""))
    assert [k for k, _ in found] == list(range(20))
    assert found[-1][1] == threading.get_ident()


@on_linux
def test_there_is_no_fork_beside_a_users_thread_or_in_a_pool_but_a_progress_bar_is_no_hindrance():
    ended = run(
        "import multiprocessing, threading\n"
        "from pysmcure.parallel import Runner, helpers\n"
        "list(Runner(2, True).map(max, 0, range(9), ''))\n"
        "print(helpers.can_fork())\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(pool.apply(helpers.can_fork))\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        "print(helpers.can_fork())\n"
    )
    assert ended.stdout.split() == ["True", "False", "False"]


@on_linux
def test_the_threads_of_a_blas_that_was_loaded_during_the_job_run_again_after_a_fork():
    ended = run(
        "import os, threading, time\n"
        "from pysmcure.parallel import Runner, relief, runner\n"
        "relief.Watch._judge, runner._cores = lambda *_: 1, lambda: 2\n"
        "def native(*_):\n"
        "    import scipy.linalg\n"
        "    names = os.listdir('/proc/self/task')\n"
        "    return set(map(int, names)) - {one.native_id for one in threading.enumerate()}\n"
        "before, *_ = Runner(2, False).within(0).map(native, 0, range(9), '')\n"
        "print(len(native()) >= len(before))\n"
    )
    assert ended.stdout == "True\n"


@on_linux
def test_ctrl_c_in_the_midst_of_forking_is_not_lost():
    ended = run(
        "import multiprocessing, os, signal, time\n"
        "from pysmcure.parallel import Runner, relief, runner\n"
        "relief.Watch._judge, runner._cores = lambda *_: 1, lambda: 2\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))\n"
        "try:\n"
        "    list(Runner(2, False).within(0).map(max, 0, range(20), ''))\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped', multiprocessing.active_children())\n"
    )
    assert (ended.stdout, ended.stderr) == ("stopped []\n", "")


@on_linux
@pytest.mark.parametrize("forks", [True], indirect=True)
def test_a_fork_does_not_run_the_users_signal_handlers(forks, sent, tmp_path, request):
    def checkpoint(*_):
        (tmp_path / str(os.getpid())).touch()

    request.addfinalizer(
        partial(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, checkpoint))
    )
    assert len(places(elsewhere=partial(signal.raise_signal, signal.SIGUSR1))) == 2
    signal.raise_signal(signal.SIGUSR1)
    assert [file.name for file in tmp_path.iterdir()] == [str(os.getpid())]


@on_linux
def test_a_fork_works_while_the_standard_streams_are_closed():
    ended = run(
        "import os, time\n"
        "from pysmcure.parallel import Runner, relief, runner, sharing\n"
        "relief.Watch._judge, runner._cores = lambda *_: 1, lambda: 2\n"
        f"sharing.LEAST_PATIENCE = {PATIENCE}\n"
        "os.closerange(0, 3)\n"
        "work = lambda *_: time.sleep(0.02) or os.getpid()\n"
        "os._exit(len(set(Runner(2, False).within(0).map(work, 0, range(20), ''))))\n"
    )
    assert ended.returncode == 2


@pytest.mark.parametrize(
    "trouble",
    [lambda: 1 / 0, lambda: warnings.warn("lost", stacklevel=1), lambda: os._exit(1)],
    ids=["error", "warning", "death"],
)
def test_what_goes_wrong_in_a_helper_is_done_again_here(trouble, forks, sent):
    assert places(elsewhere=trouble) == {os.getpid()}
    assert sent


def fail_from(first, task):
    time.sleep(0.005)
    if task >= first:
        raise ValueError(task)
    return task


@pytest.mark.parametrize("first", [4, 5, 6, 7])
def test_the_first_error_comes_after_all_earlier_results(first, forks, sent):
    found = []
    with pytest.raises(ValueError, match=f"^{first}$"):
        found.extend(PORTABLE.map(fail_from, first, range(20), ""))
    assert found == list(range(first))


def test_answers_larger_than_a_pipe_arrive_whole(forks, sent):
    tasks = [np.full(100_000, float(k)) for k in range(40)]
    found = list(PORTABLE.map(lambda _, task: time.sleep(0.005) or 2 * task, None, tasks, ""))
    assert np.array_equal(found, 2 * np.array(tasks))
    assert sent


def test_work_that_cannot_be_sent_or_an_interpreter_that_cannot_start_stays_here(
    interpreters, monkeypatch
):
    assert places(elsewhere=threading.Lock().locked) == {os.getpid()}
    assert places(elsewhere=partial(id, ctypes.pointer(ctypes.c_int()))) == {os.getpid()}
    helpers.dismiss()
    monkeypatch.setattr(sys, "executable", "/nowhere")
    assert places() == {os.getpid()}


@on_linux
def test_work_stays_here_if_the_system_refuses_a_fork(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(helpers, "can_fork", lambda: True)
    monkeypatch.setattr(os, "fork", refuse)
    assert places() == {os.getpid()}


def test_nobody_waits_for_a_late_helper(forks, sent, monkeypatch):
    monkeypatch.setattr(sharing, "LEAST_PATIENCE", 0.01)
    assert places(elsewhere=partial(time.sleep, 10 * PATIENCE)) == {os.getpid()}
    assert sent
    helpers.dismiss()


def test_ctrl_c_ends_a_helper_at_work(forks, sent):
    def interrupt(home, task):
        time.sleep(0.005 if os.getpid() == home else 10 * PATIENCE)
        if os.getpid() == home and threading.current_thread().ident == caller:
            raise KeyboardInterrupt

    caller = threading.get_ident()
    with pytest.raises(KeyboardInterrupt):
        list(PORTABLE.map(interrupt, os.getpid(), range(20), ""))
    (helper,) = sent
    assert (helper.process.exitcode if forks else helper.process.wait(PATIENCE)) != 0


def test_printing_in_a_helper_neither_shows_nor_garbles_its_answer(forks, sent, capfd):
    assert len(places(elsewhere=partial(os.write, 1, b"x"))) == 2
    assert capfd.readouterr() == ("", "")


def test_a_program_ends_quietly_while_its_helper_works(forks, tmp_path):
    """A fork must not write out again what the program had buffered."""
    ended = run(
        "import os, time\n"
        "from pysmcure.parallel import Runner, helpers, relief, runner\n"
        f"helpers.can_fork, runner._cores = lambda: {forks}, lambda: 2\n"
        "relief.Watch._judge = lambda *_: 1\n"
        f"work = lambda home, _: time.sleep(0.02 if os.getpid() == home else {10 * PATIENCE})\n"
        f"with open({str(tmp_path / 'log')!r}, 'w') as log:\n"
        "    log.write('once')\n"
        "    print('once')\n"
        "    list(Runner(2, False).within(0).map(work, os.getpid(), range(20), ''))\n",
        *("-X", "dev"),
    )
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "once\n", "")
    assert (tmp_path / "log").read_text() == "once"


def test_helpers_give_the_same_bits(forks, sent, monkeypatch):
    study, answered, receive = pc.simulate(2, n=300, seed=5), [], helpers.Helper.receive
    monkeypatch.setattr(
        helpers.Helper, "receive", lambda helper: answered.append(one := receive(helper)) or one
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
