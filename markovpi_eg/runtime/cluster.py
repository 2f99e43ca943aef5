"""Runs tasks on a Dask cluster, which is sent bytes and returns bytes.

So the scheduler needs no mpeg, and a worker without it fails in a task, where the client hears of it. A worker that
cannot unpickle a task's function would leave the client waiting.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, TypeVar

from markovpi_eg.errors import InputError, LimitError, MpegError

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS = 10, 60, 30
_WRONG_WORKER = "a worker of the cluster has {}. Install the same mpeg as here on every worker, and restart them."


@contextmanager
def on_cluster(
    work: Callable[[Task], Result], tasks: Sequence[Task], address: str, name: str
) -> Iterator[Iterator[Result]]:
    """The results in the order of the tasks, each as soon as it is there."""
    try:
        import distributed
    except ImportError:
        raise InputError('--cluster needs Dask. In a checkout of mpeg, run: pip install ".[cluster]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    orders = [pickle.dumps(_RemoteCall(pickle.dumps(functools.partial(work, task)))) for task in tasks]
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            futures = client.map(pickle.loads, orders, key=f"{name}-{uuid.uuid4().hex}", pure=False)
            with _cancelled_if_deserted(client, futures):
                yield map(_result, futures)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        except distributed.KilledWorker as error:
            raise LimitError(f"the cluster lost the work, past its limit of retries: {error}") from None
        except (distributed.CancelledError, OSError, RuntimeError) as error:
            raise LimitError(f"the cluster at {address} has stopped, or dropped the work: {error}") from None


@dataclass(frozen=True)
class _RemoteCall:
    """Unpickling it does the work."""

    call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _perform, (_version(), self.call)


def _perform(version: str, call: bytes) -> bytes | None:
    if version != _version():
        return None
    try:
        return pickle.dumps(pickle.loads(call)())
    except MpegError as error:
        return pickle.dumps(error)


def _result(future: Any) -> Any:
    try:
        reply = future.result()
    except (ImportError, AttributeError) as error:
        raise InputError(_WRONG_WORKER.format(f"no mpeg, or another version ({error})")) from None
    if reply is None:
        raise InputError(_WRONG_WORKER.format("another version of mpeg"))
    if isinstance(result := pickle.loads(reply), MpegError):
        raise result
    return result


@functools.cache
def _version() -> str:
    """A digest of the source, because two checkouts with one version number can give different results."""
    digest, pending = hashlib.blake2b(), [files("markovpi_eg"), files("egraph_rules")]
    for entry in pending:
        if entry.is_dir():
            inside = [path for path in entry.iterdir() if not path.name.startswith((".", "__pycache__"))]
            pending += sorted(inside, key=lambda path: path.name)
        elif entry.name.endswith((".py", ".pyc", ".egg", ".lark")):
            digest.update(entry.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@contextmanager
def _cancelled_if_deserted(client: Any, futures: list[Any]) -> Iterator[None]:
    """Dask itself waits for ever for a worker to come back."""
    ended, deserted = threading.Event(), threading.Event()

    def watch() -> None:
        last_seen = time.monotonic()
        with suppress(Exception):  # The futures report a scheduler that has gone.
            while not ended.wait(1):
                if client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > _NEXT_WORKER_SECONDS:
                    deserted.set()
                    client.cancel(futures)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if deserted.is_set():
            raise LimitError(
                f"the cluster has lost its last worker, and none came within the limit of {_NEXT_WORKER_SECONDS} s"
            ) from None
        raise
    finally:
        ended.set()
