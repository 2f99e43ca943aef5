"""Spells another tool's names so that `.pi` can read them, and no two alike."""

from __future__ import annotations

import re

from markovpi_eg.language.tokens import spelling

_RESERVED = ("if", "then", "else", "and", "or", "not", "true", "false", "deadlock", "_")
_RESERVED_FOR_CHANNELS = ("tau", "event", "broadcast", "new", "sum", "par", "for", "count", "throughput")


class Names:
    """One set of names. A name that is free and fits is kept as it is. None has a prime."""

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

    def _free(self, stem: str) -> str:
        name, number = stem, 1
        while name in self._taken:
            name, number = f"{stem}_{number + 1}", number + 1
        self._taken.add(name)
        return name


def _ascii(wanted: str) -> str:
    return re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_")
