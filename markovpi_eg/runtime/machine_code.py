"""Has a loop compiled, keeps its object code in the user's cache, and loads that without numba.

numba's own cache needs numba imported and all its types registered: 0.8 s and 100 MB on every run, more than a chain
of a million states costs. A loop that allocates nothing needs no runtime, so llvmlite alone can load it, and ctypes
can call it by numba's calling convention: a pointer to the result, one to an exception, then the flattened arguments.
That convention is not public. It is checked at each compilation, and where it has changed numba makes the call itself.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
import importlib.metadata
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FunctionType
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from markovpi_eg.runtime import code_cache, progress
from markovpi_eg.runtime.arguments import Tables, flattened
from markovpi_eg.runtime.guard import lack_of_memory
from markovpi_eg.runtime.model_warnings import warn

Loop: TypeAlias = Callable[..., Any]

_RESULTS: dict[str, Any] = {
    "int64": ctypes.c_int64,
    "float64": ctypes.c_double,
    "bool": ctypes.c_bool,
    "none": ctypes.c_void_p,
}
_SCALARS = {"int": "i64", "float": "double", "bool": "i8"}
_FROM_LLVM = {"i64": ctypes.c_int64, "ptr": ctypes.c_void_p, "double": ctypes.c_double, "i8": ctypes.c_int8}
ARRAY_FIELDS = {
    "meminfo": "ptr", "parent": "ptr", "nitems": "i64", "itemsize": "i64", "data": "ptr",
    "shape": "i64", "strides": "i64",
}  # fmt: skip
_RETURNED, _RETURNED_NONE = 0, -2
_LINES_SHOWN = 3  # of the compiler's errors
_OWN_MODULES = [f"{__package__}.{name}" for name in ("machine_code", "arguments", "compiler", "by_reference")]
_START = "import sys; sys.path[:] = sys.argv[1:]; from markovpi_eg.runtime.compiler import main; main()"


class Order(NamedTuple):
    module: str
    name: str
    kinds: tuple[Any, ...]  # of the arguments: a scalar's type, an array's dtype, or the layout of a tuple


class Product(NamedTuple):
    symbol: str
    result: str
    needed: list[str]
    code: bytes
    # The calling convention, as the compiler has found it.
    parameters: list[str]
    array_fields: list[str]
    statuses: tuple[int, int]


class MachineCode:
    def __init__(self, loop: Loop, interpreted: Loop) -> None:
        self._functions = with_helpers(loop)
        self._interpreted = interpreted
        modules = sorted({*_OWN_MODULES, *[function.__module__ for function in self._functions]})
        constants = [
            value
            for function in self._functions
            for value in _globals(function).values()
            if isinstance(value, int | float | tuple | np.generic)
        ]
        digest = code_cache.digest([*map(code_cache.module_digest, modules)], constants, _compiler())
        self._stem = f"{loop.__name__.strip('_')}-{digest}"
        self._linked: dict[tuple[Any, ...], Loop | None] = {}

    @property
    def is_loaded(self) -> bool:
        return bool(self._linked)

    @property
    def is_cached(self) -> bool:
        return self.is_loaded or code_cache.has(self._stem)

    def __call__(self, *arguments: Any, tables: Tables | None = None) -> Any:
        kinds, values = flattened(arguments, {} if tables is None else tables)
        if kinds not in self._linked:
            load([(self, arguments)])
        linked = self._linked[kinds]
        return linked(*values) if linked else self._through_numba(*arguments)

    def _loading(self, kinds: tuple[Any, ...], stack: ExitStack) -> Iterator[None]:
        """Pauses once the compiler is at work."""
        machine, processor = target_machine()
        name = f"{self._stem}-{code_cache.digest(kinds, *processor)}"
        parameters = ["ptr", "ptr", *[field for kind in kinds for field in _fields(kind)]]
        if stored := code_cache.read(name):
            self._linked[kinds] = _link(stored, parameters, machine)
        elif os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
            errors = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115  (a pipe could fill up)
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
            compiler = stack.enter_context(subprocess.Popen([sys.executable, "-c", _START, *sys.path], **pipes))
            stack.callback(compiler.kill)
            assert compiler.stdin and compiler.stdout
            pickle.dump(Order(self._functions[0].__module__, self._functions[0].__name__, kinds), compiler.stdin)
            compiler.stdin.flush()
            yield
            if not (answer := compiler.stdout.read()):
                status = compiler.wait()
                raise ChildProcessError(_last_words(errors) or f"the compiler ended with status {status}")
            made: Product = pickle.loads(answer)
            if made[-3:] != (parameters, list(ARRAY_FIELDS), (_RETURNED, _RETURNED_NONE)):
                raise TypeError("numba's calling convention has changed")
            stored = f"{made.symbol}\n{made.result}\n{' '.join(made.needed)}\n".encode() + made.code
            self._linked[kinds] = _link(stored, parameters, machine)
            code_cache.write(name, stored)

    @functools.cached_property
    def _through_numba(self) -> Loop:
        """The loop by numba's public interface alone: compiled anew in each run, or not at all if the user says so."""
        import numba

        if numba.config.DISABLE_JIT:
            return self._interpreted
        scopes = {function: dict(function.__globals__) for function in self._functions}
        jit = numba.njit(nogil=True, error_model="numpy")
        twins: dict[Loop, Loop] = {f: jit(FunctionType(f.__code__, scope)) for f, scope in scopes.items()}
        for function, scope in scopes.items():
            scope |= {name: twins[v] for name, v in _globals(function).items() if isinstance(v, FunctionType)}
        return twins[self._functions[0]]


def load(calls: Iterable[tuple[MachineCode, Sequence[Any]]]) -> None:
    """Get the code for these calls. What is not in the cache is compiled side by side."""
    with ExitStack() as stack:
        compiling, missing = [], []
        for code, arguments in calls:
            if (kinds := flattened(arguments, {})[0]) not in code._linked:
                missing.append((code, kinds))
                if _has_paused(steps := code._loading(kinds, stack)):
                    compiling.append(steps)
        if compiling:
            progress.announce("compiling inner loops for this machine. That can take a minute, once")
        for steps in compiling:
            _has_paused(steps)
    for code, kinds in missing:
        code._linked.setdefault(kinds, None)


def _has_paused(steps: Iterator[None]) -> bool:
    """Go on loading. Private interfaces can fail in any way, and a fault of the loop itself recurs in numba."""
    try:
        next(steps)
    except StopIteration:
        return False
    except Exception as error:
        if isinstance(error, MemoryError) or lack_of_memory(error):
            raise
        warn(f"an inner loop cannot be compiled to be kept, so each run will compile it again, which is slow: {error}")
        return False
    return True


def _last_words(errors: IO[bytes]) -> str:
    errors.seek(0)
    return "\n".join(errors.read().decode(errors="replace").strip().splitlines()[-_LINES_SHOWN:])


def target_machine() -> tuple[Any, tuple[str, ...]]:
    """LLVM's description of this machine, and the words that identify it."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor, features = llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"
    machine = target.create_target_machine(processor, features, opt=3, reloc=reloc, jit=True)
    return machine, (target.triple, processor, features)


def _link(stored: bytes, parameters: list[str], machine: Any) -> Loop:
    from llvmlite import binding as llvm

    symbol, result_kind, needed, code = stored.split(b"\n", 3)
    result_type = _RESULTS[result_kind.decode()]
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    for name in needed.decode().split():
        # The linker knows the C library, but a few functions of `math` live in numba's. An unresolved call would crash.
        if not llvm.address_of_symbol(name):
            addresses = importlib.import_module("numba._helperlib").c_helpers
            llvm.add_symbol(name, addresses[name.removeprefix("numba_")])
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    if not (address := linker.get_function_address(symbol.decode())):
        raise LookupError(symbol)
    function = ctypes.CFUNCTYPE(ctypes.c_int32, *[_FROM_LLVM[parameter] for parameter in parameters])(address)

    def call(*values: Any, owner_of_the_code: object = linker) -> Any:
        result, exception = result_type(), ctypes.c_void_p()
        status = function(ctypes.byref(result), ctypes.byref(exception), *values)
        assert status in (_RETURNED, _RETURNED_NONE), "a compiled loop raised an exception"
        return None if result_kind == b"none" else result.value

    return call


def _fields(kind: Any) -> list[str]:
    return ["ptr"] if isinstance(kind, tuple) else [_SCALARS[kind]] if kind in _SCALARS else [*ARRAY_FIELDS.values()]


@functools.cache
def _compiler() -> list[object]:
    """The versions and settings that decide what code numba makes, found without importing it."""
    found: list[object] = [sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))]
    for package in ("numba", "llvmlite"):
        with suppress(importlib.metadata.PackageNotFoundError):
            found.append(importlib.metadata.version(package))
    with suppress(OSError):
        found.append(Path(".numba_config.yaml").read_bytes())
    return found


def _globals(function: Loop) -> dict[str, Any]:
    return {name: function.__globals__.get(name) for name in function.__code__.co_names}


def with_helpers(loop: Loop) -> list[Loop]:
    found = [loop]
    for function in found:
        found += [f for f in _globals(function).values() if isinstance(f, FunctionType) and f not in found]
    return found
