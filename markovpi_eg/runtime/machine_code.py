"""Compiles a loop with numba, keeps its object code in the user's cache, and loads that again without numba.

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
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from markovpi_eg.runtime import code_cache, progress

Loop: TypeAlias = Callable[..., Any]

# Without reference counts, passing arrays between functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_RESULTS: dict[str, Any] = {
    "int64": ctypes.c_int64,
    "float64": ctypes.c_double,
    "bool": ctypes.c_bool,
    "none": ctypes.c_void_p,
}
_SCALARS = {"int": ctypes.c_int64, "float": ctypes.c_double, "bool": ctypes.c_int8}
_FROM_LLVM = {"i64": ctypes.c_int64, "ptr": ctypes.c_void_p, "double": ctypes.c_double, "i8": ctypes.c_int8}
_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_POINTERS = ("meminfo", "parent", "data")
_BYTES = ctypes.c_char * 0  # takes only a contiguous array
_RETURNED, _RETURNED_NONE = 0, -2
_BY_REFERENCE = str(Path(__file__).with_name("by_reference.py"))


class MachineCode:
    def __init__(self, loop: Loop, interpreted: Loop) -> None:
        self._functions = _with_helpers(loop)
        self._interpreted = interpreted
        sources = sorted({__file__, _BY_REFERENCE, *[function.__code__.co_filename for function in self._functions]})
        constants = [
            value
            for function in self._functions
            for value in _globals(function).values()
            if isinstance(value, int | float | tuple | np.generic)
        ]
        digest = code_cache.digest([Path(source).read_bytes() for source in sources], constants, _compiler())
        self._stem = f"{loop.__name__.strip('_')}-{digest}"
        self._linked: dict[tuple[Any, ...], Loop | None] = {}

    @property
    def is_loaded(self) -> bool:
        return bool(self._linked)

    @property
    def is_cached(self) -> bool:
        return self.is_loaded or code_cache.has(self._stem)

    def __call__(self, *arguments: Any) -> Any:
        arguments = tuple(value.item() if isinstance(value, np.generic) else value for value in arguments)
        kinds: list[Any] = []
        values: list[Any] = []
        _flatten(arguments, kinds, values)
        if (key := tuple(kinds)) not in self._linked:
            try:
                self._linked[key] = self._load(key, arguments)
            except Exception:  # Private interfaces can fail in any way. A fault of the loop itself recurs in numba.
                self._linked[key] = None
        linked = self._linked[key]
        return linked(*values) if linked else self._through_numba(*arguments)

    def _load(self, kinds: tuple[Any, ...], arguments: Sequence[Any]) -> Loop:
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
        name = f"{self._stem}-{code_cache.digest(kinds, target.triple, processor, features)}"
        if stored := code_cache.read(name):
            return _link(stored, parameters, llvm, machine)
        stored = self._compile(arguments, parameters, llvm, machine)
        linked = _link(stored, parameters, llvm, machine)
        code_cache.write(name, stored)
        return linked

    def _compile(self, arguments: Sequence[Any], parameters: list[Any], llvm: Any, machine: Any) -> bytes:
        import numba

        from markovpi_eg.runtime.by_reference import type_of

        progress.report("compiling an inner loop, once for this machine")
        loop, *helpers = self._functions
        for helper in helpers:
            _admit(helper)
        signature = tuple(map(type_of, arguments))
        dispatcher = numba.njit(signature, **_OPTIONS)(loop)
        description = dispatcher.overloads[signature].fndesc
        module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
        _check_convention(module.get_function(description.mangled_name), parameters)
        needed = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
        header = f"{description.mangled_name}\n{description.restype}\n{' '.join(needed)}\n"
        return header.encode() + bytes(machine.emit_object(module))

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


def _check_convention(function: Any, parameters: list[Any]) -> None:
    from numba import types
    from numba.core import callconv, datamodel

    array = datamodel.default_manager[types.Array(types.int64, 1, "C")]
    found = (
        [_FROM_LLVM["ptr" if argument.type.is_pointer else str(argument.type)] for argument in function.arguments],
        [array.get_field_position(field) for field in _ARRAY_FIELDS],
        (callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant),
    )
    if found != ([ctypes.c_void_p] * 2 + parameters, list(range(len(_ARRAY_FIELDS))), (_RETURNED, _RETURNED_NONE)):
        raise TypeError("numba's calling convention has changed")


def _link(stored: bytes, parameters: list[Any], llvm: Any, machine: Any) -> Loop:
    symbol, result_kind, needed, code = stored.split(b"\n", 3)
    result_type = _RESULTS[result_kind.decode()]
    for name in needed.decode().split():
        # A few functions of `math` live in numba's C library. Left unresolved, a call would crash.
        addresses = importlib.import_module("numba._helperlib").c_helpers
        llvm.add_symbol(name, addresses[name.removeprefix("numba_")])
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    if not (address := linker.get_function_address(symbol.decode())):
        raise LookupError(symbol)
    function = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *parameters)(address)

    def call(*values: Any, owner_of_the_code: object = linker) -> Any:
        result, exception = result_type(), ctypes.c_void_p()
        status = function(ctypes.byref(result), ctypes.byref(exception), *values)
        assert status in (_RETURNED, _RETURNED_NONE), "a compiled loop raised an exception"
        return None if result_kind == b"none" else result.value

    return call


def _flatten(arguments: Sequence[Any], kinds: list[Any], values: list[Any]) -> None:
    for value in arguments:
        if isinstance(value, tuple):
            words: list[int] = []
            kinds.append(_tabulate(value, words))
            values.append((ctypes.c_int64 * len(words))(*words))
        elif isinstance(value, np.ndarray):
            (length,), (stride,) = value.shape, value.strides
            kinds.append(value.dtype.str if value.flags.c_contiguous else value.dtype.str + " strided")
            values += (0, 0, length, value.itemsize, value.ctypes.data, length, stride)
        else:
            kinds.append(type(value).__name__)
            values.append(value)


def _tabulate(arrays: Any, words: list[int]) -> tuple[Any, ...]:
    """Fill a table as `by_reference` reads it. Returns its layout: code is stale once the fields change places."""
    layout = [arrays._fields]
    for member in arrays:
        if isinstance(member, tuple):
            layout.append(_tabulate(member, words))
        else:
            layout.append(member.dtype.char)
            words += (ctypes.addressof(_BYTES.from_buffer(member)), len(member))
    return tuple(layout)


def _fields(kind: Any) -> list[Any]:
    if isinstance(kind, tuple):
        return [ctypes.c_void_p]
    return (
        [_SCALARS[kind]]
        if kind in _SCALARS
        else [_FROM_LLVM["ptr" if field in _POINTERS else "i64"] for field in _ARRAY_FIELDS]
    )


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


@functools.cache
def _admit(helper: Loop) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


def _globals(function: Loop) -> dict[str, Any]:
    return {name: function.__globals__.get(name) for name in function.__code__.co_names}


def _with_helpers(loop: Loop) -> list[Loop]:
    found = [loop]
    for function in found:
        found += [f for f in _globals(function).values() if isinstance(f, FunctionType) and f not in found]
    return found
