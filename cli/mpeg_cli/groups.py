"""Lets a command take a whole group of options as one argument. Typer sees the group's fields in its place."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def with_groups(command: Callable[..., Result]) -> Callable[..., Result]:
    """A group is a parameter whose type is a dataclass."""
    own = inspect.signature(command).parameters
    groups = {
        name: p.annotation
        for name, p in own.items()
        if isinstance(p.annotation, type) and dataclasses.is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def run(**options: Any) -> Result:
        filled = {
            name: group(**{field: options.pop(field) for field in fields[name]}) for name, group in groups.items()
        }
        return command(**options, **filled)

    flat = [p for name in own for p in (fields[name].values() if name in groups else [own[name]])]
    # The model's file is the first argument of every command.
    flat = [p.replace(kind=p.KEYWORD_ONLY) for p in sorted(flat, key=lambda p: p.name != "model")]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
