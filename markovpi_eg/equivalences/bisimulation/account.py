"""A witness in words."""

from __future__ import annotations

from markovpi_eg.equivalences.bisimulation.exploration import Exploration, VisibleAction
from markovpi_eg.equivalences.bisimulation.graph import TAU, TIME
from markovpi_eg.equivalences.bisimulation.witness import Challenge, Pair, RateGap, Reason
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.printer import excerpt

_SIDES = ("the left", "the right")
_STEPS_AT_EACH_END = 5


def give_account(exploration: Exploration, play: list[tuple[Pair, Reason]], weak: bool) -> str:
    """Numbered steps that lead to a plain difference, and then that difference."""
    wording = _Wording(exploration, weak)
    steps: list[tuple[Reason, Pair]] = []
    for position, (pair, reason) in enumerate(play):
        if conclusion := wording.difference(pair, reason):
            break
        following = play[position + 1][0]
        # The step into a race is worth telling only if silent steps come with it.
        if not isinstance(reason, Challenge) or reason.action != TIME or wording.differs(pair, following):
            steps.append((reason, following))
    lines = []
    for number, (reason, following) in enumerate(steps, 1):
        if min(number - 1, len(steps) - number) < _STEPS_AT_EACH_END:
            lines += [f"{number}. {wording.step(reason)}", *wording.sides(following)]
        elif number == _STEPS_AT_EACH_END + 1:
            lines.append("...")
    assert conclusion
    return "\n".join([*lines, f"Now {conclusion}." if steps else f"{conclusion[0].upper()}{conclusion[1:]}."])


class _Wording:
    def __init__(self, exploration: Exploration, weak: bool) -> None:
        self._exploration = exploration
        self._weak = weak

    def differs(self, pair: Pair, other: Pair) -> bool:
        observed = self._exploration.observed
        return any(observed[one] != observed[two] for one, two in zip(pair, other, strict=True))

    def sides(self, pair: Pair) -> list[str]:
        return [f"     left:  {self._term(pair[0])}", f"     right: {self._term(pair[1])}"]

    def step(self, reason: Reason) -> str:
        if isinstance(reason, RateGap):
            assert reason.example is not None
            left, right = map(show_number, reason.rates)
            return (
                f"Delays lead to states like `{self._term(reason.example)}` at rate {left} on the left, "
                f"but at rate {right} on the right. Follow one there on the left, and one elsewhere on the right."
            )
        if reason.action == TIME:
            move = "comes to rest"
        elif reason.action == TAU:
            move = "moves silently" if self._weak else "does `tau`"
        else:
            move = f"does {self._action(self._exploration.actions[reason.action])}"
        answer = "answers" if len(reason.outcomes) == 1 else "gives the answer that holds out longest"
        return f"{_SIDES[reason.side].capitalize()} {move}, and {_SIDES[1 - reason.side]} {answer}."

    def difference(self, pair: Pair, reason: Reason) -> str | None:
        """What plainly tells the pair apart, if anything does."""
        known = [dict(self._exploration.observed[node].known) for node in pair]
        for side in (0, 1):
            # The observer remembers different names only where it remembers the active ones.
            if names := [name for name in known[side] if name not in known[1 - side]]:
                return f"{_SIDES[side]} can go on to use `{names[0]}` in an action, and {_SIDES[1 - side]} cannot"
        if reason.outcomes:
            return None
        if isinstance(reason, RateGap):
            left, right = map(show_number, reason.rates)
            return f"the left delays at a total rate of {left}, and the right at a total rate of {right}"
        one, other = _SIDES[reason.side], _SIDES[1 - reason.side]
        if reason.action == TIME and self._weak:
            return f"{one} can let time pass, and {other} is time-divergent: its silent steps never end"
        if reason.action == TIME:
            return f"{other} can do `tau`, and {one} cannot"
        action = "`tau`" if reason.action == TAU else self._action(self._exploration.actions[reason.action])
        return f"{one} can do {action}, and {other} cannot" + (", even after silent steps" if self._weak else "")

    def _action(self, action: VisibleAction) -> str:
        new, message = self._exploration.binders(action), ",".join(action.message)
        if action.is_output:
            return f"the output `{new and f'(new {new}) '}{action.channel}<{message}>`"
        return f"the input `{action.channel}({message})`" + (new and f" with fresh `{new}`")

    def _term(self, node: int) -> str:
        return excerpt(self._exploration.term(node))
