"""Compiles a loop with numba, keeps its object code in the user's cache, and loads that again without numba.

numba's own cache needs numba imported and all its types registered: 0.8 s and 100 MB on every run, more than a chain
of a million states costs. A loop that allocates nothing needs no runtime, so llvmlite alone can load it, and ctypes
can call it by numba's calling convention: a pointer to the result, one to an exception, then the flattened arguments.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
import os
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from markovpi_eg.errors import InputError
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.files import whole_file

# Without reference counts, passing arrays between functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_RESULTS: dict[str, Any] = {
    "int64": ctypes.c_int64,
    "float64": ctypes.c_double,
    "bool": ctypes.c_bool,
    "none": ctypes.c_void_p,
}
_SCALARS = {"int": ctypes.c_int64, "float": ctypes.c_double, "bool": ctypes.c_int8}
_ARRAY_FIELDS = 7  # owner, parent, items, item size, data, length, stride


class MachineCode:
    def __init__(self, loop: Callable[..., Any]) -> None:
        self._loop = loop
        self._helpers = _helpers(loop)
        sources = sorted({__file__, *[function.__code__.co_filename for function in (loop, *self._helpers)]})
        constants = [v for f in (loop, *self._helpers) for v in _globals(f) if isinstance(v, int | float)]
        digest = zlib.crc32(b"".join(Path(source).read_bytes() for source in sources) + repr(constants).encode())
        self._stem = f"{loop.__name__.strip('_')}-{digest:08x}"
        self._loaded: dict[tuple[str, ...], Callable[[list[Any]], Any]] = {}

    @property
    def is_loaded(self) -> bool:
        return bool(self._loaded)

    @property
    def is_cached(self) -> bool:
        with suppress(OSError):
            return self.is_loaded or any(_cache_folder().glob(f"{self._stem}-*.bin"))
        return False

    def __call__(self, *arguments: Any) -> Any:
        arguments = tuple(value.item() if isinstance(value, np.generic) else value for value in arguments)
        kinds: list[str] = []
        values: list[Any] = []
        _flatten(arguments, kinds, values)
        if (key := tuple(kinds)) not in self._loaded:
            self._loaded[key] = self._load(key, arguments)
        return self._loaded[key](values)

    def _load(self, kinds: tuple[str, ...], arguments: Sequence[Any]) -> Callable[[list[Any]], Any]:
        import llvmlite
        from llvmlite import binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        processor, features = llvm.get_host_cpu_name(), ""
        with suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        reloc = "static" if target.name.startswith("x86") else "default"
        machine = target.create_target_machine(processor, features, opt=3, reloc=reloc, jit=True)
        parameters = [field for kind in kinds for field in _fields(kind)]
        variant = repr((kinds, llvmlite.__version__, target.triple, processor, features))
        path = _cache_folder() / f"{self._stem}-{zlib.crc32(variant.encode()):08x}.bin"
        if (stored := _read(path)) is None:
            stored = self._compile(arguments, len(parameters), llvm, machine)
            with suppress(OSError, InputError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with whole_file(path) as stream:
                    stream.write(zlib.crc32(stored).to_bytes(4) + stored)
        symbol, result_kind, needed, code = stored.split(b"\n", 3)
        for name in needed.decode().split():
            # A few functions of `math` live in numba's C library. Left unresolved, a call would crash.
            addresses = importlib.import_module("numba._helperlib").c_helpers
            llvm.add_symbol(name, addresses[name.removeprefix("numba_")])
        linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        linker.add_object_file(llvm.ObjectFileRef.from_data(code))
        linker.finalize_object()
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *parameters)
        function = prototype(linker.get_function_address(symbol.decode()))

        def call(values: list[Any], owner_of_the_code: object = linker) -> Any:
            result, exception = _RESULTS[result_kind.decode()](), ctypes.c_void_p()
            status = function(ctypes.byref(result), ctypes.byref(exception), *values)
            assert status in (0, -2), "a compiled loop raised an exception"  # -2 returns None
            return None if result_kind == b"none" else result.value

        return call

    def _compile(self, arguments: Sequence[Any], parameters: int, llvm: Any, machine: Any) -> bytes:
        import numba

        progress.report("compiling an inner loop, once for this machine")
        for helper in self._helpers:
            _admit(helper)
        signature = tuple(numba.typeof(argument) for argument in arguments)
        dispatcher = numba.njit(signature, **_OPTIONS)(self._loop)
        description = dispatcher.overloads[signature].fndesc
        module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
        found = len(list(module.get_function(description.mangled_name).arguments))
        assert found == 2 + parameters, "numba's calling convention has changed"
        needed = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
        header = f"{description.mangled_name}\n{description.restype}\n{' '.join(needed)}\n"
        return header.encode() + bytes(machine.emit_object(module))


@functools.cache
def machine_code(loop: Callable[..., Any]) -> MachineCode:
    return MachineCode(loop)


def _flatten(arguments: Sequence[Any], kinds: list[str], values: list[Any]) -> None:
    for value in arguments:
        if isinstance(value, tuple):
            _flatten(value, kinds, values)
        elif isinstance(value, np.ndarray):
            (length,), (stride,) = value.shape, value.strides
            kinds.append(value.dtype.str if value.flags.c_contiguous else value.dtype.str + " strided")
            values += (0, 0, length, value.itemsize, value.ctypes.data, length, stride)
        else:
            kinds.append(type(value).__name__)
            values.append(value)


def _fields(kind: str) -> list[Any]:
    return [_SCALARS[kind]] if kind in _SCALARS else [ctypes.c_int64] * _ARRAY_FIELDS


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mpeg")


def _read(path: Path) -> bytes | None:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    return data[4:] if data[4:] and zlib.crc32(data[4:]).to_bytes(4) == data[:4] else None


@functools.cache
def _admit(helper: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


def _globals(function: Callable[..., Any]) -> list[Any]:
    return [function.__globals__.get(name) for name in function.__code__.co_names]


def _helpers(loop: Callable[..., Any]) -> list[Callable[..., Any]]:
    found = [loop]
    for function in found:
        found += [helper for helper in _globals(function) if isinstance(helper, FunctionType) and helper not in found]
    return found[1:]
