"""The one way in which work starts again.

Some facts show only part way: that two names can change places, that two fragments are one, that a call drops an
argument. Work goes by the cheaper assumption until then. Whoever finds it wrong stores the lesson where the next
attempt will see it, and raises `Restart`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from markovpi_eg.errors import LimitError

Engine = TypeVar("Engine")
Result = TypeVar("Result")

_MOST_ENGINES = 8


class Restart(LimitError):
    """`keeps_engine` says that the engine's classes still hold. Where work cannot start again, this is a limit."""

    def __init__(self, cause: str, keeps_engine: bool = False) -> None:
        super().__init__(cause)
        self.keeps_engine = keeps_engine


class GiveUp(Exception):
    """The kernel cannot evaluate this model's instances, so all go through the e-graph. Its text says why."""


def restarting(new_engine: Callable[[], Engine], work: Callable[[Engine], Result]) -> Result:
    """The result of the first attempt that raises no `Restart`."""
    engine, engines = new_engine(), 1
    while True:
        try:
            return work(engine)
        except Restart as restart:
            if not restart.keeps_engine:
                if engines == _MOST_ENGINES:
                    raise
                engine, engines = new_engine(), engines + 1
