"""One seed gives one answer, whoever does the work, and whatever happens to them."""

import inspect
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import pytest

import survivpy
from survivpy.simulation import workers

TRUTH, FIT = "ALL = 0.6", "PHI ~ 1"


def simulate(model, nsim=2200, **how):
    return model.simulate(TRUTH, FIT, nsim=nsim, seed=7, **how)


def same(a, b):
    return a == b and a.fits[0].replicates.estimate.tobytes() == b.fits[0].replicates.estimate.tobytes()


@pytest.fixture
def not_here(monkeypatch):
    """Fails if any chunk is run in this process. Other processes import their own `run_batch`."""

    def forbid():
        monkeypatch.setattr(
            "survivpy.simulation.replicates.draw", lambda *_: pytest.fail("the work was done here")
        )

    return forbid


def test_local_processes(dipper, not_here):
    alone = simulate(dipper, workers=1)
    not_here()
    assert same(simulate(dipper, workers=3), alone)


def test_by_default_this_process_works_beside_the_others(dipper, monkeypatch):
    alone, pools, pool = simulate(dipper, 6000, workers=1), [], workers.local_pool
    monkeypatch.setattr(workers, "_WORTH_HELP", 0)
    monkeypatch.setattr("survivpy.graph.hessian.cores.available", lambda: 3)
    monkeypatch.setattr(workers, "local_pool", lambda count: pools.append(count) or pool(count))
    assert same(simulate(dipper, 6000), alone) and pools == [2]


@pytest.mark.parametrize(("nsim", "first"), [(2000, "a batch"), (10**6, "the pool")])
def test_only_a_plainly_long_simulation_starts_its_workers_at_once(dipper, monkeypatch, nsim, first):
    def stop(word):
        raise LookupError(word)

    monkeypatch.setattr("survivpy.graph.hessian.cores.available", lambda: 2)
    monkeypatch.setattr(workers, "local_pool", lambda _: stop("the pool"))
    monkeypatch.setattr(workers, "run_batch", lambda *_: stop("a batch"))
    with pytest.raises(LookupError, match=first):
        simulate(dipper, nsim)


def test_a_worker_that_never_answers_holds_nothing_up():
    found = workers._share(
        lambda *_: Future(), lambda: 1, dict.fromkeys(range(7), 5), lambda k, size: k * size
    )
    assert sorted(found) == [(k, 5 * k) for k in range(7)]


def test_a_script_needs_no_main_guard(tmp_path):
    job = "PROC MODEL NPAR=1 ADDCELL; COHORT=9; 0: S(1);"
    script = tmp_path / "plan.py"
    script.write_text(
        f"import survivpy\nprint(survivpy.loads('{job}').model.simulate('ALL=.5', nsim=1500, "
        "workers=2).nsim)",
        "utf-8",
    )
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stdout.split() == ["1500"]


def after_first_chunk(monkeypatch, action):
    share = workers._share

    def watched(*arguments):
        for count, item in enumerate(share(*arguments)):
            yield item
            if count == 0:
                action()

    monkeypatch.setattr(workers, "_share", watched)


def test_a_local_process_killed_mid_run(dipper, monkeypatch):
    import multiprocessing

    alone, killed = simulate(dipper, 9000, workers=1), []
    after_first_chunk(monkeypatch, lambda: killed.append(multiprocessing.active_children()[0].kill()))
    assert same(simulate(dipper, 9000, workers=2), alone) and killed


def test_a_dask_cluster_with_a_worker_killed_mid_run(dipper, monkeypatch, not_here):
    distributed = pytest.importorskip("distributed")
    alone, killed = simulate(dipper, 9000, workers=1), []
    not_here()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options, silence_logs=60) as cluster:
        assert same(simulate(dipper, 9000, scheduler=cluster.scheduler_address), alone)
        victim = next(iter(cluster.workers.values())).pid
        after_first_chunk(
            monkeypatch, lambda: killed.append(os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM)))
        )
        assert same(simulate(dipper, 9000, scheduler=cluster.scheduler_address), alone) and killed


def test_without_dask_the_message_says_how_to_get_it(dipper, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(survivpy.JobError, match="pip install"):
        simulate(dipper, scheduler="tcp://127.0.0.1:8786")


def test_an_interrupted_run_hands_over_what_it_finished(dipper, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    after_first_chunk(monkeypatch, interrupt)
    with pytest.raises(survivpy.Interrupted) as stop:
        simulate(dipper, 5000, workers=2)
    simulation = stop.value.results.simulations[0]
    assert (simulation.partial, simulation.nsim, simulation.requested) == (True, 1000, 5000)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_ctrl_c_at_a_terminal(tmp_path):
    import fcntl
    import pty
    import struct
    import termios

    job = tmp_path / "long.srv"
    job.write_text(
        "PROC MODEL NPAR=1 ADDCELL; COHORT=90; 0: S(1); PROC SIMULATE NSIM=30000000; INITIAL; ALL=.5;",
        "utf-8",
    )
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 100, 0, 0))
    command = [sys.executable, "-m", "survivpy", job, "--json", "-", "--workers", "2"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        watchdog = threading.Timer(90, os.killpg, (process.pid, signal.SIGKILL))
        watchdog.start()
        shown = b""
        while shown.count(b"replicates/s") < 3:  # the progress bar
            shown += os.read(screen, 1000)
        os.killpg(process.pid, signal.SIGINT)
        results = json.loads(process.stdout.read())
        watchdog.cancel()
    assert process.returncode == 130
    assert results["simulations"][0]["partial"] and 0 < results["simulations"][0]["nsim"] < 30_000_000
    time.sleep(0.2)
    assert b"Traceback" not in shown + os.read(screen, 100_000)


def half_a_result():
    """Run in a worker: starts a message to the pool, and dies."""
    frame = sys._getframe()
    while "result_queue" not in frame.f_locals:
        frame = frame.f_back
    os.write(frame.f_locals["result_queue"]._writer.fileno(), (10**6).to_bytes(4, "big"))
    os._exit(1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows' pipes carry whole messages")
def test_a_process_that_dies_while_sending_does_not_hang_the_rest(tmp_path):
    script = tmp_path / "dying.py"
    script.write_text("import os, sys\n" + inspect.getsource(half_a_result), "utf-8")
    program = """import time, dying
from survivpy.simulation.workers import local_pool
with local_pool(1) as (submit, alive):
    submit(dying.half_a_result)
    while alive(): time.sleep(0.05)"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.stderr.splitlines()[-1].endswith("BrokenExecutor")


def test_a_worker_of_the_users_own_pool_does_the_work_itself(dipper, monkeypatch):
    import multiprocessing

    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert simulate(dipper, 1100, workers=2).nsim == 1100


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_workers_end_when_their_parent_is_killed():
    program = """import os, signal
from survivpy.simulation.workers import local_pool
with local_pool(1) as (submit, alive):
    print(submit(os.getpid).result(), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        worker = int(parent.stdout.readline())
        try:
            parent.communicate(timeout=30)  # the worker holds the pipe open for as long as it lives
        except subprocess.TimeoutExpired:
            os.kill(worker, signal.SIGKILL)
            raise
    assert parent.returncode == -signal.SIGKILL
