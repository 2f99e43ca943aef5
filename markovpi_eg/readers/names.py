"""Spells another tool's names so that `.pi` can read them, and no two alike."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from markovpi_eg.language.tokens import spelling

_RESERVED = ("if", "then", "else", "and", "or", "not", "true", "false", "deadlock", "_")
_RESERVED_FOR_CHANNELS = ("tau", "event", "broadcast", "new", "sum", "par", "for", "count", "throughput")
_NUMBER, _CONSTANT = re.compile(r"[A-Za-z_][\w']*", re.ASCII), re.compile(r"[A-Z][\w']*", re.ASCII)


class Names:
    """One set of names. A name that is free and fits is kept as it is."""

    def __init__(self, *taken: str) -> None:
        self._taken = {*_RESERVED, *taken}

    def number(self, wanted: str) -> str:
        name = re.sub(r"\W+|ν|τ", "_", spelling(wanted))
        return self._free(name if name[:1].isalpha() or name[:1] == "_" else f"_{name}")

    def constant(self, wanted: str) -> str:
        name = _ascii(wanted)
        return self._free(name[0].upper() + name[1:] if name[:1].isalpha() else f"M{name}")

    def channel(self, wanted: str) -> str:
        name = _ascii(wanted)
        name = name[0].lower() + name[1:] if name[:1].isalpha() else f"c{name}"
        return self._free(name + "_" * (name in _RESERVED_FOR_CHANNELS))

    def all_numbers(self, wanted: Iterable[str]) -> dict[str, str]:
        return self._all(wanted, _NUMBER, self.number)

    def all_constants(self, wanted: Iterable[str]) -> dict[str, str]:
        return self._all(wanted, _CONSTANT, self.constant)

    def _all(self, wanted: Iterable[str], fitting: re.Pattern[str], respelt: Callable[[str], str]) -> dict[str, str]:
        """Those that fit come first, so that none loses its name to a respelt one. Only they keep their primes."""
        names = dict.fromkeys(wanted)
        kept = {name: name for name in names if fitting.fullmatch(name) and name not in self._taken}
        self._taken.update(kept)
        return {name: kept.get(name) or respelt(name.strip("'\"")) for name in names}

    def _free(self, stem: str) -> str:
        name, number = stem, 1
        while name in self._taken:
            name, number = f"{stem}_{number + 1}", number + 1
        self._taken.add(name)
        return name


def _ascii(wanted: str) -> str:
    return re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_")
