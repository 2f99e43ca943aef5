"""Which laws a job has: the paper's less those that are withheld, and the optional ones that are asked for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from egraph_rules.program import LAWS, OPTIONAL_LAWS
from markovpi_eg.errors import InputError
from markovpi_eg.language.grids import listed
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.options import Options


def added_laws(laws: Iterable[str], reduce: bool, sees_taus: bool) -> frozenset[str]:
    """A job that sees each tau, such as one with a scheduler, has to do without `tau-skip`."""
    named = listed(laws)
    for name in named:
        if name not in OPTIONAL_LAWS:
            unknown = f"there is no law `{name}`. {did_you_mean(name, OPTIONAL_LAWS)}".rstrip()
            cause = f"`{name}` is always in force." if name in LAWS else unknown
            raise InputError(f"{cause} The optional laws are {', '.join(OPTIONAL_LAWS)}.")
    if sees_taus and "tau-skip" in named:
        warn("tau-skip is left out, since it could change this answer", stacklevel=5)
    return frozenset(OPTIONAL_LAWS if reduce else named).difference(["tau-skip"] if sees_taus else [])


def withholding(options: Options, without: Iterable[str]) -> tuple[Options, tuple[str, ...]]:
    """The options less the optional laws that are named, and the paper's laws that are."""
    named = listed(without)
    for name in named:
        if name == "alpha":
            raise InputError("alpha cannot be withheld: the way that terms number their names is built on it")
        if name not in (*LAWS, *OPTIONAL_LAWS):
            raise InputError(f"there is no law `{name}`. {did_you_mean(name, LAWS)} The laws are {', '.join(LAWS)}.")
    added = options.laws.difference(named)
    withheld = tuple([name for name in named if name in LAWS])
    if added and withheld:
        raise InputError(
            f"the optional laws build on all of the paper's, so {withheld[0]} cannot be withheld beside them"
        )
    return replace(options, laws=added), withheld
