"""Whole processes, timed and weighed. This one stays small, because a child's peak memory starts at its parent's."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
RESULTS = HERE / "results"
REPEATS = int(os.environ.get("REPEATS", "3"))


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


class Failed(Exception):
    """A process has ended with another status than it should, or has been stopped."""


def python(*arguments: object, statuses: Sequence[int] = (0,), patience: float = threading.TIMEOUT_MAX) -> Measured:
    """Run Python, for so many seconds at most. The last line that it prints, if any, is a JSON object."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=errors)
        (timer := threading.Timer(patience, process.kill)).start()
        try:
            _, code, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(code)
        output.seek(0)
        errors.seek(0)
        if process.returncode not in statuses:
            raise Failed(f"{arguments} ended with status {process.returncode}:\n{errors.read()}")
        return Measured(seconds, usage.ru_maxrss / 1024, json.loads(["{}", *output][-1]))


def mpeg(command: str, model: str | Path, *options: object, status: int = 0, **parameters: object) -> Measured:
    path = model if isinstance(model, Path) else ROOT / "examples" / f"{model}.pi"
    overrides = [word for name, value in parameters.items() for word in ("-p", f"{name}={value}")]
    return python("-m", "mpeg_cli", command, path, *overrides, *options, "--json", statuses=[status])


def storm(command: str, model: str, size: int, *options: str) -> Measured:
    return python(HERE / "storm_twins.py", command, model, size, *options)


def side_by_side(*runs: Callable[[], Measured]) -> list[Measured]:
    """Runs take turns. Of each, the one with the median time is kept."""
    rounds = [[run() for run in runs] for _ in range(REPEATS)]
    return [sorted(same, key=lambda measured: measured.seconds)[REPEATS // 2] for same in zip(*rounds, strict=True)]


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    versions = ", ".join(
        f"{name} {version(name)}"
        for name in ("egglog", "numba", "stormpy", "gillespy2", "rebop", "kappy", "ciw", "simpy")
    )
    processor = names[0] if names else platform.processor()
    return f"{os.cpu_count()} cores of {processor}; Python {platform.python_version()}, {versions}."
