"""A scheduler and its workers on loopback, each a process of its own."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import pytest

import markovpi_eg
from markovpi_eg import InputError, LimitError, ModelWarning
from markovpi_eg.runtime import cluster as cluster_module
from support import EXAMPLES

pytestmark = pytest.mark.slow

POLYMER = markovpi_eg.load(EXAMPLES / "polymer.pi")
WITHOUT_MPEG = "sys.modules['markovpi_eg'] = sys.modules['egraph_rules'] = None"


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self._start("scheduler", WITHOUT_MPEG, "--port", "0")

    def _start(self, role, preamble, *options):
        code = f"import sys; {preamble}; from distributed.cli.dask_{role} import main; main()"
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-c", code, "--scheduler-file", "scheduler.json", *local, *options]
        self.processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=self.folder))
        return self.processes[-1]

    def connect(self, *preambles, threads=1):
        self.workers = [self._start("worker", code, "--nthreads", str(threads), "--no-nanny") for code in preambles]
        self.client = distributed.Client(scheduler_file=self.folder / "scheduler.json", set_as_default=False)
        self.client.wait_for_workers(len(preambles), timeout=120)
        self.address = self.client.scheduler.address

    def simulate(self, runs=64):
        return POLYMER.simulate("0:3:1", runs=runs, seed=9, cluster=self.address)

    def simulate_and_kill(self, victim, runs=64):
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(self.simulate, runs)
            while not (any(self.client.has_what().values()) and any(self.client.processing().values())):
                assert not result.done(), result.exception()
                time.sleep(0.005)
            self.client.close()
            victim.kill()
            return result.result(timeout=120)


@pytest.fixture
def cluster(tmp_path):
    started = Cluster(tmp_path)
    yield started
    started.client.close()
    for process in started.processes:
        process.kill()
        process.wait()


def test_a_cluster_gives_the_local_result_also_when_a_worker_is_killed(cluster):
    cluster.connect("pass", "pass")
    assert cluster.simulate_and_kill(cluster.workers[0]) == POLYMER.simulate("0:3:1", runs=64, seed=9)
    assert POLYMER.sweep({"N": "2..4"}, cluster=cluster.address) == POLYMER.sweep({"N": "2..4"})
    with pytest.raises(LimitError, match="max-events"):
        POLYMER.simulate([100], max_events=3, cluster=cluster.address)


def test_a_worker_with_threads_gives_each_point_its_own_warning(cluster):
    cluster.connect("pass", threads=4)
    model = markovpi_eg.parse("""
        param k = 1;
        Q[n] = if n < 900 then (1).Q[n+1] + if n > 0 then (if k % 2 then 1 else 9).Q[n-1];
        init Q[0]; measure full = count(Q[900]);""")
    with pytest.warns(ModelWarning) as caught:
        model.sweep({"k": "1..16"}, cluster=cluster.address)
    points = [str(warning.message).partition(", `full` lies below")[0] for warning in caught]
    assert points == [f"at k={k}" for k in range(2, 17, 2)]


def test_a_worker_without_mpeg_is_reported(cluster):
    cluster.connect(WITHOUT_MPEG)
    with pytest.raises(InputError, match="has no mpeg"):
        cluster.simulate()


def test_a_worker_with_another_version_is_refused(cluster, tmp_path):
    shutil.copytree(Path(markovpi_eg.__file__).parent, tmp_path / "markovpi_eg")
    with (tmp_path / "markovpi_eg/simulation/gillespie.py").open("a") as source:
        source.write("CHANGED = True\n")
    cluster.connect("pass")
    with pytest.raises(InputError, match="has another version"):
        cluster.simulate()


def test_the_death_of_the_last_worker_ends_the_wait(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_NEXT_WORKER_SECONDS", 1)
    cluster.connect("pass")
    with pytest.raises(LimitError, match="lost its last worker"):
        cluster.simulate_and_kill(cluster.workers[0], runs=2000)


def test_the_death_of_the_scheduler_ends_the_wait(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
    cluster.connect("pass")
    with pytest.raises(LimitError, match="has stopped"):
        cluster.simulate_and_kill(cluster.scheduler, runs=2000)
