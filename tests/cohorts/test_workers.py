"""However a cohort is spread out or interrupted, its results are those of one plain run."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import myokit_bocf as mb
from myokit_bocf._cohorts import task
from myokit_bocf._cohorts.workers import ProcessPool, WorkerDiedError

ROWS = [{"id": f"p{i}", "APA": 100, "RMP": -77, "APD90": 200 + 4 * i} for i in range(24)]
ROWS[3]["APD90"] = -1
FITS = len(ROWS) - 1


def run(out, **options):
    return mb.calibrate_cohort(ROWS, out, cycle_length=1000, progress=False, **options)


def output(folder):
    paths = [folder / "results.csv", *(folder / "models").iterdir()]
    return {path.name: path.read_bytes() for path in paths}


def journaled(folder):
    """Return the first row of each whole entry."""
    path = folder / "journal.jsonl"
    lines = path.read_bytes().split(b"\n")[1:-1] if path.exists() else []
    return [json.loads(line)["rows"][0] for line in lines]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return output(run(tmp_path_factory.mktemp("plain"), workers=1).folder)


@pytest.fixture
def fits(monkeypatch):
    """The ids that are fitted in this process."""
    seen, fit = [], task._fit

    def recorded(settings, patient):
        seen.append(patient.rows[0].id)
        return fit(settings, patient)

    monkeypatch.setattr(task, "_fit", recorded)
    return seen


@pytest.mark.slow
def test_processes(expected, tmp_path, fits):
    assert output(run(tmp_path, workers=2).folder) == expected
    assert fits == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_standard_executors(expected, tmp_path, kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(2, spawn) as executor:
        assert output(run(tmp_path, executor=executor).folder) == expected
        assert executor.submit(abs, -1).result() == 1  # it is the caller's to close


@pytest.mark.slow
def test_a_killed_script_without_a_main_guard_resumes(expected, tmp_path, fits):
    out, script = tmp_path / "out", tmp_path / "script.py"
    script.write_text(
        "import myokit_bocf as mb\n"
        f"mb.calibrate_cohort({ROWS}, {str(out)!r}, cycle_length=1000, workers=2)"
    )
    with subprocess.Popen([sys.executable, script], stderr=subprocess.PIPE) as process:
        wait_for(lambda: len(journaled(out)) >= 3 or process.poll() is not None)
        process.kill()
        process.communicate(timeout=120)  # returns once the workers, which share the pipe, end too
    saved = len(journaled(out))
    assert 3 <= saved < FITS
    assert (out / "results.csv").read_text().count(",ok,") >= saved - 1

    run(out, workers=1)
    assert output(out) == expected
    assert len(fits) == FITS - saved
    assert len(journaled(out)) == len(set(journaled(out))) == FITS


def test_torn_and_missing_files_are_made_again(expected, tmp_path, fits):
    run(tmp_path, workers=1)
    fits.clear()
    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20].replace(b'{"rows":[1],', b"\0\0"))
    (tmp_path / "models" / "p0.mmt").unlink()
    (tmp_path / "models" / ".0123456789abcdef.partial").write_text("half a model")
    (tmp_path / "results.csv").write_text("id,sta")
    for _ in range(2):
        run(tmp_path, workers=1)
        assert fits == ["p0", "p1", "p23"]
        assert output(tmp_path) == expected


def test_a_crash_in_one_fit_spares_the_rest_and_is_tried_again(expected, tmp_path, monkeypatch):
    fit = task._fit
    with monkeypatch.context() as patch:
        patch.setattr(task, "_fit", lambda s, p: 1 / 0 if p.positions == (5,) else fit(s, p))
        cohort = run(tmp_path, workers=1)
    assert cohort.counts == {"ok": FITS - 1, "missed": 0, "refused": 2}
    assert "ZeroDivisionError" in cohort.rows[5]["message"]
    assert output(run(tmp_path, workers=1).folder) == expected


def test_a_closed_executor_stops_the_run(tmp_path):
    executor = ThreadPoolExecutor()
    executor.shutdown()
    with pytest.raises(mb.SetupError, match="run the same again"):
        run(tmp_path, executor=executor)


def test_the_pool_replaces_a_worker_that_dies():
    with ProcessPool(1) as pool:
        first = pool.submit(os.getpid).result()
        assert first != os.getpid()
        os.kill(first, signal.SIGTERM)
        assert pool.submit(print, "not an answer").result() is None
        with pytest.raises(WorkerDiedError, match="status 3"):
            pool.submit(os._exit, 3).result()
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit(int, "x").result()


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    out, killed_at = tmp_path / "out", []
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        victim = cluster.workers[0].pid

        def kill():
            wait_for(lambda: len(journaled(out)) >= 3)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed_at.append(len(journaled(out)))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        run(out, executor=cluster.scheduler_address)
        killer.join()
    assert killed_at[0] < FITS
    assert output(out) == expected
    assert len(journaled(out)) == FITS


def test_an_address_without_a_scheduler(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("myokit_bocf._cohorts.workers._CONNECTION_TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(mb.InputError, match="No Dask scheduler answers"):
            run(tmp_path / "out", executor=address)
    assert not (tmp_path / "out").exists()


def test_without_dask_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mb.SetupError, match=r"myokit-bocf\[dask\]"):
        run(tmp_path, executor="tcp://127.0.0.1:0")


SCHEDULER_WITHOUT_THE_PACKAGE = """
import asyncio, sys, distributed
sys.modules["myokit_bocf"] = None

async def serve():
    local = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(dashboard=False, **local) as scheduler:
        print(scheduler.address, flush=True)
        await asyncio.sleep(600)

asyncio.run(serve())
"""


@pytest.mark.filterwarnings("ignore:The Dask scheduler has no workers")
def test_a_scheduler_without_the_package_is_not_blamed_on_the_rows(dask, tmp_path):
    command = [sys.executable, "-c", SCHEDULER_WITHOUT_THE_PACKAGE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            with pytest.raises(mb.SetupError, match="scheduler or a worker lacks myokit_bocf"):
                run(tmp_path, executor=scheduler.stdout.readline().strip())
        finally:
            scheduler.kill()
