"""The weights do not depend on how the work is spread, or on what interrupts it."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from samples import toy_events, write

import mcbe

OPTIONS = {"method": "sis", "rng": 5}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """An event file, and the CSV of an unbroken run with sampled weights."""
    folder = tmp_path_factory.mktemp("run")
    source = write(folder / "events", toy_events(300, size=24), "hepmc3")
    weights = mcbe.weigh(source, 0.2, output=folder / "w.csv", **OPTIONS)
    assert np.median(weights.rel_error) > 1e-4
    return source, (folder / "w.csv").read_text()


def command(source, output, *more):
    arguments = ["weigh", source, "--sigma=0.2", "--method=sis", "-o", output, *more]
    return subprocess.Popen(
        [sys.executable, "-m", "mcbe", *arguments], stderr=subprocess.PIPE, text=True
    )


def wait_for_rows(process, output):
    journal, deadline = output.with_name(output.name + ".partial"), time.monotonic() + 240
    while not (journal.exists() and journal.read_text().count("\n") > 2):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    return journal


def test_processes_and_threads(run, tmp_path):
    mcbe.weigh(run[0], 0.2, output=tmp_path / "a.csv", jobs=2, **OPTIONS)
    with ThreadPoolExecutor(3) as pool:
        mcbe.weigh(run[0], 0.2, output=tmp_path / "b.csv", executor=pool, **OPTIONS)
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text() == run[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_weights(run, tmp_path, name):
    output = tmp_path / "w.csv"
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell may ignore it.
    process = command(run[0], output, "--seed=5")
    signal.signal(signal.SIGINT, previous)
    journal = wait_for_rows(process, output)
    process.send_signal(getattr(signal, name))
    message = process.communicate(timeout=60)[1]
    assert not output.exists()
    if name == "SIGINT":
        assert process.returncode == 130, message
        assert "are kept in" in message and "Traceback" not in message
    with journal.open("a") as file:
        file.write("777,3,0.1")  # a row torn by the kill
    mcbe.weigh(run[0], 0.2, method="sis", output=output, resume=True)
    assert output.read_text() == run[1]
    assert not journal.exists()


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker(run, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        output, pids = tmp_path / "w.csv", client.run(os.getpid)
        process = command(run[0], output, "--seed=5", "--scheduler", cluster.scheduler_address)
        wait_for_rows(process, output)
        busy = next(address for address, tasks in client.processing().items() if tasks)
        os.kill(pids[busy], getattr(signal, "SIGKILL", signal.SIGTERM))
        message = process.communicate(timeout=240)[1]
    assert process.returncode == 0, message
    assert output.read_text() == run[1]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.long
def test_workers_leave_with_a_killed_parent(run, tmp_path):
    process = command(run[0], tmp_path / "w.csv", "--jobs=2", "--rtol=0.003")
    wait_for_rows(process, tmp_path / "w.csv")
    children = [
        pid
        for file in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in file.read_text().split()
    ]
    process.kill()
    process.communicate(timeout=15)  # Any survivor would hold the pipe open.
    assert len(children) >= 2


@pytest.mark.long
def test_a_cluster_gets_the_studys_module_and_may_close(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "beside.py").write_text(
        "import numpy as np\ndef family(n, rng):\n    return np.eye(n) + 0.1\n"
    )
    study = 'estimators = ["exact"]\nfamilies = ["beside:family"]\nn = [3]\nreplicates = {}\n'
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}

    def start(name, replicates):
        (tmp_path / name).write_text(study.format(replicates))
        line = [
            "study",
            tmp_path / name,
            "-o",
            tmp_path / f"{name}.nc",
            "--scheduler",
            cluster.scheduler_address,
        ]
        return subprocess.Popen(
            [sys.executable, "-m", "mcbe", *line], stderr=subprocess.PIPE, text=True
        )

    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as cluster:
        short, long = start("short", 2), start("long", 500_000)
        message = short.communicate(timeout=120)[1]
        assert short.returncode == 0, message
        wait_for_rows(long, tmp_path / "long.nc")
    message = long.communicate(timeout=40)[1]
    assert long.returncode == 1 and "cluster closed" in message and "Traceback" not in message
