"""Under `ulimit -v`, refuses to load a linear-algebra library for which there is no room.

OpenBLAS, which NumPy and SciPy each bring, raises no error when it gets no memory. It waits for ever, sends Ctrl-C, or
ends the process with status 1.
"""

from __future__ import annotations

import mmap
import os
import sys

from markovpi_eg.runtime.threads import cores

_LIBRARY, _EACH_THREAD = 120 << 20, 40 << 20  # bytes of address space
_MOST_THREADS = 64
_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")  # the first that is set counts


class _Watch:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in ("numpy", "scipy.linalg", "scipy.special"):
            try:
                mmap.mmap(-1, _LIBRARY + _EACH_THREAD * _threads()).close()
            except OSError:
                raise ImportError(
                    f"cannot allocate memory for {name}; raise `ulimit -v`, or set OPENBLAS_NUM_THREADS=1"
                ) from None


def _threads() -> int:
    asked = [int(text) for name in _SETTINGS if (text := os.environ.get(name, "")).isdecimal() and int(text)]
    return min(cores(), _MOST_THREADS, *asked[:1])


def watch_headroom() -> None:
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            sys.meta_path.insert(0, _Watch())
