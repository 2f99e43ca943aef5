import subprocess
import sys
import threading
import time

import distributed

import markovpi_eg
from support import EXAMPLES


def test_a_dask_cluster_gives_the_local_result_also_when_a_worker_is_killed():
    model = markovpi_eg.load(EXAMPLES / "polymer.pi")
    local = model.simulate("0:3:1", runs=64, seed=9)
    settings = {"n_workers": 0, "host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings) as cluster:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
        ]
        command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            assert model.simulate("0:3:1", runs=64, seed=9, cluster=address) == local
            assert model.sweep({"N": "2..4"}, cluster=address) == model.sweep({"N": "2..4"})

            was_part_way = threading.Event()

            def kill_part_way():
                deadline = time.monotonic() + 120
                while time.monotonic() < deadline and not was_part_way.is_set():
                    states = {
                        task.state for task in list(cluster.scheduler.tasks.values()) if "run_batch" in str(task.key)
                    }
                    if {"memory", "processing"} <= states:
                        workers[0].kill()
                        was_part_way.set()
                    time.sleep(0.005)

            threading.Thread(target=kill_part_way, daemon=True).start()
            assert model.simulate("0:3:1", runs=64, seed=9, cluster=address) == local
            assert was_part_way.is_set()
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
