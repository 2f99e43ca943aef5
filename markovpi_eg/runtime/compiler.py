"""Turns one loop into object code. It runs as a process of its own, and reads its `Order` from standard input.

numba optimises each function again with all that it calls, which takes minutes on a large loop. Here it is told to
optimise nothing, and LLVM sees the whole once. That setting, and numba's memory, stay out of the user's process.
"""

from __future__ import annotations

import gc
import importlib
import os
import pickle
import sys
from typing import Any

from markovpi_eg.runtime.machine_code import ARRAY_FIELDS, Order, Product, target_machine, with_helpers

# Without reference counts, passing arrays between functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_INLINING_THRESHOLD = 1_000


def _compiled(order: Order) -> Product:
    import numba
    from llvmlite import binding as llvm
    from numba.core import callconv, datamodel
    from numba.extending import register_jitable

    from markovpi_eg.runtime.by_reference import type_of

    loop, *helpers = with_helpers(getattr(importlib.import_module(order.module), order.name))
    for helper in helpers:
        register_jitable(no_rewrites=True, **_OPTIONS)(helper)
    signature = tuple(map(type_of, order.kinds))
    dispatcher = numba.njit(signature, **_OPTIONS)(loop)
    description = dispatcher.overloads[signature].fndesc
    module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
    code = _optimised(module, description.mangled_name)
    arguments = module.get_function(description.mangled_name).arguments
    array = datamodel.default_manager[numba.int64[::1]]
    return Product(
        description.mangled_name,
        str(description.restype),
        [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")],
        code,
        ["ptr" if argument.type.is_pointer else str(argument.type) for argument in arguments],
        sorted(ARRAY_FIELDS, key=array.get_field_position),
        (callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant),
    )


def _optimised(module: Any, entry: str) -> bytes:
    from llvmlite import binding as llvm

    for function in module.functions:
        if not function.is_declaration and function.name != entry:
            function.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(3)
    tuning.inlining_threshold, tuning.loop_vectorization = _INLINING_THRESHOLD, False
    machine = target_machine()[0]
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def main() -> None:
    gc.disable()
    os.environ["NUMBA_OPT"] = "0"
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as output:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever numba prints is no part of the answer
        pickle.dump(_compiled(pickle.load(sys.stdin.buffer)), output)
    os._exit(0)  # taking numba's objects down would cost a second
