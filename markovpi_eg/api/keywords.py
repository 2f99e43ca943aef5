"""The keyword arguments that the methods of a model share, each declared once.

A method takes a group of them as `**given`. Type checkers read the group, and `taking` spells it out for `help`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, TypedDict, TypeVar

from markovpi_eg.api.laws import added_laws
from markovpi_eg.errors import InputError
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.options import Options

if TYPE_CHECKING:
    from markovpi_eg.simulation.sampler import Sampling

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_Engine = Literal["egraph", "saturation", "canonical"]
_Scheduler = Literal["uniform"] | None


class WithLaws(TypedDict, total=False):
    laws: Iterable[str]
    reduce: bool


class WithTermLimit(WithLaws, total=False):
    max_terms: int | None


class WithLimits(WithTermLimit, total=False):
    max_states: int | None


class ForWalks(WithTermLimit, total=False):
    engine: _Engine


class ForRuns(WithLimits, total=False):
    scheduler: _Scheduler


class ForClasses(ForWalks, WithLimits, total=False):
    pass


class ForAutomata(ForClasses, total=False):
    phases: int | None


class ForChains(ForAutomata, ForRuns, total=False):
    pass


class ForBuilds(ForChains, total=False):
    jobs: int | None


class ForAnswers(ForBuilds, total=False):
    simulate: bool
    runs: int | None
    seed: int | None
    precision: float | None
    max_events: int | None
    cluster: str | None


# Signatures list them in this order.
_DEFAULTS = {
    "engine": "egraph", "scheduler": None, "laws": (), "reduce": False, "max_states": None, "max_terms": None,
    "jobs": None, "phases": None,
}  # fmt: skip
_SAMPLING = {"simulate": False, "runs": None, "seed": None, "precision": None, "max_events": None, "cluster": None}


def taking(group: type, last: str = "") -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Guard a method, and give it a signature with its own parameters, then the group's, and then the `last` ones."""

    def decorate(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        written, types = signature(method), group.__annotations__
        *own, _ = written.parameters.values()
        shared = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=value, annotation=types[name].__forward_arg__)
            for name, value in (_DEFAULTS | _SAMPLING).items()
            if name in types
        ]
        by_name = {parameter.name: parameter for parameter in own + shared}
        for name in [*last.split(), *[name for name in ("phases", *_SAMPLING) if name in types]]:
            by_name[name] = by_name.pop(name)

        @functools.wraps(method)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if unknown := [name for name in keywords if name not in by_name]:
                raise TypeError(f"{method.__qualname__}() got an unexpected keyword argument {unknown[0]!r}")
            with guarded():
                return method(*arguments, **keywords)

        checked.__signature__ = written.replace(parameters=[*by_name.values()])  # type: ignore[attr-defined]
        return checked

    return decorate


def options_of(given: Mapping[str, Any], *, sees_taus: bool = False) -> Options:
    """Check the keywords. A job that `sees_taus`, as any with a scheduler does, has to do without `tau-skip`."""
    values: dict[str, Any] = {name: given.get(name, value) for name, value in _DEFAULTS.items()}
    laws = added_laws(values.pop("laws"), values.pop("reduce"), sees_taus or bool(values["scheduler"]))
    return Options(**values, laws=laws)


def sampling_of(given: Mapping[str, Any]) -> Sampling | None:
    """None unless the answer is to be simulated."""
    if not given.get("simulate"):
        for name in _SAMPLING:
            if name != "simulate" and given.get(name) is not None:
                raise InputError(f"--{name.replace('_', '-')} goes with --simulate")
        return None
    from markovpi_eg.simulation.sampler import Sampling

    return Sampling(*[given.get(name) for name in Sampling._fields])
