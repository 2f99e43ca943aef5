"""Runs independent tasks here, on local cores, or on a Dask cluster. Results keep the order of the tasks."""

from __future__ import annotations

import functools
import os
import signal
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.model_warnings import held_warnings, warn

Task = TypeVar("Task")
Result = TypeVar("Result")
Stage = Callable[[int], str]  # what to report while the task of this number is awaited


def run_all(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None, cluster: str | None, stage: Stage
) -> list[Result]:
    """The tasks' warnings are raised here, each once, wherever the tasks ran."""
    jobs = 1 if jobs is None else jobs
    if jobs < 1:
        raise InputError("--jobs must be at least 1")
    if cluster and jobs > 1:
        raise InputError("--jobs and --cluster exclude each other: a cluster uses all its workers")
    watched = functools.partial(_with_warnings, work)
    if cluster:
        from markovpi_eg.runtime.cluster import on_cluster

        with on_cluster(watched, tasks, cluster, work.__name__) as results:
            outcomes = _counted(results, len(tasks), stage)
    elif min(jobs, len(tasks)) > 1:
        outcomes = _on_cores(watched, tasks, min(jobs, len(tasks)), stage)
    else:
        outcomes = _counted(map(watched, tasks), len(tasks), stage)
    for message in dict.fromkeys(message for _, messages in outcomes for message in messages):
        warn(message)
    return [result for result, _ in outcomes]


def _with_warnings(work: Callable[[Task], Result], task: Task) -> tuple[Result, list[str]]:
    with held_warnings() as messages:
        result = work(task)
    return result, messages


def _counted(results: Iterable[Result], total: int, stage: Stage) -> list[Result]:
    done, coming = [], iter(results)
    for number in range(total):
        with progress.during(stage(number)):
            done.append(next(coming))
    return done


def _on_cores(work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int, stage: Stage) -> list[Result]:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    # Spawned, because a forked child would inherit egglog's thread pool without its threads.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _serve_the_parent)
    try:
        futures = [pool.submit(work, task) for task in tasks]
        return _counted((future.result() for future in futures), len(tasks), stage)
    except BrokenProcessPool:
        raise LimitError(
            "a worker process died, perhaps at the limit of this machine's memory; fewer --jobs need less. "
            'A script that uses jobs must start them under `if __name__ == "__main__":`.'
        ) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _serve_the_parent() -> None:
    """Ctrl-C is the parent's to handle. A parent that is killed cannot stop its workers, so they watch it."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_the_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
