"""Small integers for hashable things."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class Numbering(Generic[Key]):
    """Consecutive numbers for keys, in the order in which they turn up."""

    def __init__(self, *first: Key) -> None:
        self.keys = list(first)
        self._numbers = {key: number for number, key in enumerate(first)}

    def __call__(self, key: Key) -> int:
        if (number := self._numbers.get(key)) is None:
            number = self._numbers[key] = len(self.keys)
            self.keys.append(key)
        return number
