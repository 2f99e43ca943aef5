"""Runs independent tasks here, on local cores, or on a Dask cluster. Results keep the order of the tasks."""

from __future__ import annotations

import functools
import os
import signal
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Self, TypeVar

from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.model_warnings import held_warnings, warn

if TYPE_CHECKING:
    from concurrent.futures.process import ProcessPoolExecutor

Task = TypeVar("Task")
Result = TypeVar("Result")
Stage = Callable[[int], str]  # what to report while the task of this number is awaited


def run_all(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None, cluster: str | None, stage: Stage
) -> list[Result]:
    with Workers(jobs, cluster) as workers:
        return workers.run(work, tasks, stage)


class Workers:
    """Local processes serve all the rounds of a job. They end with the block."""

    def __init__(self, jobs: int | None, cluster: str | None) -> None:
        self._jobs, self._cluster = 1 if jobs is None else jobs, cluster
        if self._jobs < 1:
            raise InputError("--jobs must be at least 1")
        if cluster and self._jobs > 1:
            raise InputError("--jobs and --cluster exclude each other: a cluster uses all its workers")
        self._pool: ProcessPoolExecutor | None = None
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            import multiprocessing

            for worker in set(multiprocessing.active_children()) - self._others:
                worker.kill()
            self._pool.shutdown()

    def run(self, work: Callable[[Task], Result], tasks: Sequence[Task], stage: Stage) -> list[Result]:
        """The tasks' warnings are raised here, each once, wherever the tasks ran."""
        watched = functools.partial(_with_warnings, work)
        if self._cluster:
            from markovpi_eg.runtime.cluster import on_cluster

            with on_cluster(watched, tasks, self._cluster, work.__name__) as results:
                outcomes = _counted(results, len(tasks), stage)
        elif min(self._jobs, len(tasks)) > 1:
            outcomes = self._on_cores(watched, tasks, stage)
        else:
            outcomes = _counted(map(watched, tasks), len(tasks), stage)
        for message in [message for _, messages in outcomes for message in messages]:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)
        return [result for result, _ in outcomes]

    def _on_cores(self, work: Callable[[Task], Result], tasks: Sequence[Task], stage: Stage) -> list[Result]:
        import multiprocessing
        from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

        if not self._pool:
            self._others = set(multiprocessing.active_children())
            # Spawned, because a forked child would inherit egglog's thread pool without its threads.
            self._pool = ProcessPoolExecutor(self._jobs, multiprocessing.get_context("spawn"), _serve_the_parent)
        futures = []
        try:
            futures += [self._pool.submit(work, task) for task in tasks]
            return _counted((future.result() for future in futures), len(tasks), stage)
        except BrokenProcessPool:
            raise LimitError(
                "a worker process died, perhaps at the limit of this machine's memory; fewer --jobs need less. "
                'A script that uses jobs must start them under `if __name__ == "__main__":`.'
            ) from None
        finally:
            for future in futures:
                future.cancel()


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


def _serve_the_parent() -> None:
    """Ctrl-C is the parent's to handle. A parent that is killed cannot stop its workers, so they watch it."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_the_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
