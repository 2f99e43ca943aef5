"""The rule files as egglog commands, with any law withheld or added."""

from __future__ import annotations

import functools
import pkgutil
import re
from collections.abc import Collection

LAWS = (
    "extrude", "swap", "new-nil", "sum-assoc", "sum-comm", "sum-unit",
    "par-assoc", "par-comm", "par-unit", "unfold", "delay-binder", "alpha", "match", "join-comm",
)  # fmt: skip
OPTIONAL_LAWS = ("garbage", "rate-sum", "max-progress", "tau-skip", "fold")

_FILES = ("terms.egg", "laws.egg", "bookkeeping.egg", "transitions.egg")
_NAME = re.compile(r':name "([^"]+)"')
_DECLARATION = re.compile(r"\((constructor|relation) (\S+) \(([^)]*)\) ?(\w*)\)")


def commands(withheld: Collection[str] = (), added: Collection[str] = ()) -> list[str]:
    every = _commands(*_FILES, *["withheld.egg"] * bool(withheld), *["optional.egg"] * bool(added))
    absent = {*withheld, *OPTIONAL_LAWS}.difference(added)
    return [command for command in every if not (name := _NAME.search(command)) or law_of(name[1]) not in absent]


def law_of(rule: str) -> str:
    return rule.partition("/")[0]


@functools.cache
def signatures() -> dict[str, tuple[list[str], str]]:
    """The argument sorts of each constructor and relation, and its result sort, which is empty for a relation."""
    declarations = filter(None, map(_DECLARATION.fullmatch, _commands(*_FILES, "optional.egg")))
    return {found[2]: (found[3].split(), found[4]) for found in declarations}


@functools.cache
def _commands(*files: str) -> list[str]:
    """One string a command, since egglog 13.2 parses a long program in quadratic time. Only they start a line."""
    text = b"".join(pkgutil.get_data(__package__, name) or b"" for name in files).decode()
    return [command.strip() for command in re.split(r"(?m)^(?=\()", re.sub(";.*", "", text)) if command.strip()]
