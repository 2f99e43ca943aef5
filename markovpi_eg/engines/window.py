"""Which instances an engine unfolds.

Calls that lead to finitely many instances are followed to the end. Where they go on and on, only the *window* is
unfolded: the instances within some prefixes of the states that are explored. It grows to stay ahead of them. The calls
just outside it stand under prefixes, and wait.
"""

from __future__ import annotations

from collections.abc import Iterable

from markovpi_eg.engines.free_names import FreeNames, lost_argument
from markovpi_eg.engines.live_names import LiveNames
from markovpi_eg.engines.matched_names import MatchedNames, Pattern
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Instance, Term, calls_in

_ALL = 1 << 60


class Window:
    def __init__(self, definitions: Definitions, max_instances: int = limits.MAX_INSTANCES) -> None:
        self.definitions = definitions
        self.unfolded: dict[Instance, int] = {}  # each with the depth to which calls are unfolded below it
        self.is_complete = True
        self._max_instances = max_instances
        self._free_names = (LiveNames if definitions.laws else FreeNames)(definitions, self.unfolded)
        self.needed, self.free = self._free_names.needed, self._free_names.free
        self._matched_names = MatchedNames(definitions, self.unfolded)
        self._distances: dict[Instance, int] = {}  # in prefixes, along the windows that led there

    def live(self, term: Term, pattern: Pattern) -> frozenset[int]:
        """With matches, `free` may say too much. These are the numbers in the pattern that are truly free."""
        return self._matched_names.live(term, self.free(term), pattern)

    def admit(self, terms: Iterable[Term]) -> bool:
        """Unfold what these terms call, far enough. True if the window has grown."""
        called = dict.fromkeys(call.instance for term in terms for call in calls_in(term))
        roots = [instance for instance in called if self.unfolded.get(instance, -1) < limits.LOOKAHEAD]
        if not roots:
            return False
        levels, ended = self._levels(roots, self._max_instances if self.is_complete else 0)
        finite: list[Instance] = []
        if not ended:
            ending = self._ending(levels)
            self.is_complete = False
            # Far from the start windows grow, since each costs the engine a pass over all that it has.
            distance = min(self._distances.get(root, 0) for root in roots)
            growth = max(1, distance // limits.WINDOW_DEPTH)
            levels, ended = self._levels(roots, growth * limits.WINDOW_INSTANCES, growth * limits.WINDOW_DEPTH)
            for depth, level in enumerate(levels):
                for instance in level:
                    self._distances.setdefault(instance, distance + depth)
            whole = self._levels([instance for level in levels for instance in level if instance in ending], _ALL)[0]
            finite = [instance for level in whole for instance in level]
        depths: dict[Instance, int] = {}
        for depth, level in enumerate(levels):
            below = len(levels) - 1 - depth if depth else max(len(levels) - 1, limits.LOOKAHEAD)
            depths |= dict.fromkeys(level, _ALL if ended else below)
        depths |= dict.fromkeys(finite, _ALL)
        fresh = [instance for instance in depths if instance not in self.unfolded]
        self.unfolded.update(
            {instance: max(below, self.unfolded.get(instance, 0)) for instance, below in depths.items()}
        )
        if wrong := self._free_names.extend(fresh):
            raise lost_argument(wrong)
        self._matched_names.follow_window()
        return bool(fresh)

    def _levels(
        self, roots: list[Instance], most: int, deepest: int | None = None
    ) -> tuple[list[list[Instance]], bool]:
        """The instances by the number of prefixes on the way to them, and whether those are all."""
        levels: list[list[Instance]] = []
        seen: set[Instance] = set()
        level = roots
        while level := [i for i in dict.fromkeys(level) if i not in seen and self.unfolded.get(i) != _ALL]:
            if (len(seen) >= most + len(roots) and len(levels) > 1) or (deepest is not None and len(levels) > deepest):
                return levels, False
            seen.update(level)
            guarded = []
            for instance in level:
                for site in self.definitions.calls(instance):
                    if site.guarded:
                        guarded.append(site.instance)
                    elif site.instance not in seen:
                        seen.add(site.instance)
                        level.append(site.instance)
            levels.append(level)
            level = guarded
        return levels, True

    def _ending(self, levels: list[list[Instance]]) -> set[Instance]:
        """The instances in the levels whose calls never lead beyond the levels and what is already unfolded whole."""
        ending = {instance for level in levels for instance in level}
        callers: dict[Instance, list[Instance]] = {}
        for instance in ending:
            for site in self.definitions.calls(instance):
                callers.setdefault(site.instance, []).append(instance)
        beyond = [instance for instance in callers if instance not in ending and self.unfolded.get(instance) != _ALL]
        for instance in beyond:
            leading_there = ending.intersection(callers.get(instance, ()))
            ending -= leading_there
            beyond += leading_there
        return ending
