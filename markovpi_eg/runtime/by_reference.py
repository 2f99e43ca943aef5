"""Teaches numba to pass a named tuple of arrays as one pointer. Imported only to compile.

numba would pass seven words for each array to each function, which makes a large loop slow to compile and to call.
Here a tuple is a table with an address and a length for each array. A loop can index those from 0, and take `len`.
"""

from __future__ import annotations

import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model

from markovpi_eg.runtime.numbering import Numbering

_WORD = ir.IntType(64)
_layouts: Numbering[tuple[Any, ...]] = Numbering()


class _Span(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.stored = types.int8 if dtype.kind == "b" else numba.from_dtype(dtype)
        self.read = types.float64 if dtype.kind == "f" else types.int64  # as wide as Python's, near enough
        super().__init__(f"Span({dtype})")


class _Table(types.Type):  # type: ignore[misc]
    def __init__(self, layout: tuple[Any, ...]) -> None:
        self.members: dict[str, tuple[int, _Span | _Table]] = {}
        self.words = 0
        for name, member in zip(layout[0], layout[1:], strict=True):
            kind = _Table(member) if isinstance(member, tuple) else _Span(np.dtype(member))
            self.members[name] = self.words, kind
            self.words += kind.words if isinstance(kind, _Table) else 2
        super().__init__(f"Table{_layouts(layout)}")  # numba takes types of one name to be one


def type_of(kind: Any) -> Any:
    """numba's type for one of the kinds of an `Order`."""
    if isinstance(kind, tuple):
        return _Table(kind)
    dtype, _, strided = kind.partition(" ")
    element = numba.from_dtype(np.dtype(dtype))
    return element if dtype.isalpha() else types.Array(element, 1, "A" if strided else "C")


class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _Members(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Table

    def generic_resolve(self, table: _Table, name: str) -> Any:
        return table.members[name][1]


def _typed(operation: Any, result: Any) -> None:
    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(span := arguments[0], _Span):
            return templates.signature(result(span), *[span, types.int64, span.read][: len(arguments)])
        return None

    templates.infer_global(operation)(type("Template", (templates.AbstractTemplate,), {"generic": generic}))


def _member(context: Any, builder: Any, table: _Table, pointer: Any, name: str) -> Any:
    return builder.gep(pointer, [_WORD(table.members[name][0])], inbounds=True)


def _constant(builder: Any, pointer: Any) -> Any:
    """No loop changes a table, so a store to an array is no reason to read it again."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _constant(builder, cgutils.gep_inbounds(builder, arguments[0], 1))


def _address(context: Any, builder: Any, span: _Span, pointer: Any, index: Any) -> Any:
    first = _constant(builder, builder.bitcast(pointer, context.get_data_type(span.stored).as_pointer().as_pointer()))
    return builder.gep(first, [index], inbounds=True)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    span = signature.args[0]
    return context.cast(builder, builder.load(_address(context, builder, span, *arguments)), span.stored, span.read)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    span, (pointer, index, value) = signature.args[0], arguments
    builder.store(
        context.cast(builder, value, span.read, span.stored), _address(context, builder, span, pointer, index)
    )
    return context.get_dummy_value()


register_model(_Span)(_Pointer)
register_model(_Table)(_Pointer)
templates.infer_getattr(_Members)
lower_getattr_generic(_Table)(_member)
_typed(len, lambda span: types.int64)
_typed(operator.getitem, lambda span: span.read)
_typed(operator.setitem, lambda span: types.none)
lower_builtin(len, _Span)(_length)
lower_builtin(operator.getitem, _Span, types.int64)(_load)
lower_builtin(operator.setitem, _Span, types.int64, types.Any)(_store)
