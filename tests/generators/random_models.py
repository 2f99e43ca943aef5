"""Random models of cyclic agents that talk over links."""

from __future__ import annotations

import random
from dataclasses import dataclass, field

_RATES = ("1", "1", "2", "0.5", "3")  # few, so that equal rates are common


def random_model(seed: int) -> str:
    """A valid model with an `init`. Most have a small CTMC; some are nondeterministic, time-locked or infinite."""
    return _Model(random.Random(seed)).text()


@dataclass
class _Agent:
    """A cycle of constants. Each takes the private links, which stay put, and then the slots, which hold signals."""

    name: str
    slots: list[str]
    phases: list[list[str]]  # the summands of each constant
    binders: dict[int, str] = field(default_factory=dict)


class _Model:
    """Cyclic agents, joined by links that each get a sender and a receiver. Signals are channels that carry nothing."""

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._declarations: list[str] = []
        self._private: dict[str, str] = {}
        links = [f"link{number}" for number in range(rng.choice((1, 1, 2, 2, 3)))]
        self._rated = {link for link in links if self._declare(link, rated=0.5, private=0.35)}
        self._private_links = list(self._private)
        self._signals = ["s", "t"]
        for signal in self._signals:
            self._declare(signal, rated=0.9, private=0.4)
        self._agents = [
            _Agent(name, ["x", "y"][: rng.choice((0, 1, 1, 2))], [[] for _ in range(rng.choice((2, 2, 3)))])
            for name in "ABC"[: rng.choice((2, 2, 2, 3))]
        ]
        for link in links:
            self._connect(link)
        for agent in self._agents:
            for phase in range(len(agent.phases)):
                self._complete(agent, phase)

    def text(self) -> str:
        rng = self._rng
        lines, parts = list(self._declarations), []
        spare = 4 - len(self._agents) if len(self._agents) == 2 else int(self._chance(0.3))
        for agent in self._agents:
            definitions = [self._definition(agent, phase) for phase in range(len(agent.phases))]
            lines += definitions
            start = self._call(agent, 0, [rng.choice(self._signals) for _ in agent.slots])
            if not spare or self._chance(0.35):
                parts.append(start)
                continue
            spare -= 1
            twin = start.replace(agent.name, f"{agent.name}'")
            match rng.choice(("copies", "copies", "beside", "congruent twin", "bisimilar twin")):
                case "copies":
                    parts.append(f"{start}^{rng.choice((2, 2, 2, 3))}")
                case "beside":
                    parts += [start, self._call(agent, 1, [rng.choice(self._signals) for _ in agent.slots])]
                case "congruent twin":
                    lines.append(definitions[0].replace(agent.name, f"{agent.name}'", 1))
                    parts += [start, twin]
                case _:
                    lines += [definition.replace(agent.name, f"{agent.name}'") for definition in definitions]
                    parts += [start, twin]
                    spare = 0
        rng.shuffle(parts)
        system = " | ".join(parts)
        lines.append(
            f"init (new {', '.join(self._private.values())})({system});" if self._private else f"init {system};"
        )
        return "\n".join(lines) + "\n"

    def _chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _rate(self) -> str:
        return self._rng.choice(_RATES)

    def _declare(self, channel: str, rated: float, private: float) -> bool:
        rate = f" @ {self._rate()}" if self._chance(rated) else ""
        if self._chance(private):
            self._private[channel] = channel + rate
        elif rate:
            self._declarations.append(f"channel {channel}{rate};")
        return bool(rate)

    def _call(self, agent: _Agent, phase: int, signals: list[str]) -> str:
        arguments = ",".join(self._private_links + signals)
        return f"{agent.name}{phase % len(agent.phases)}" + (arguments and f"({arguments})")

    def _signal(self, agent: _Agent) -> str:
        """A signal that the agent can name."""
        return self._rng.choice(agent.slots * 2 + [s for s in self._signals if s not in self._private] or ["idle"])

    def _next(self, agent: _Agent, phase: int, received: tuple[str, ...] = ()) -> str:
        """A call of the next phase, whose slots are kept, permuted, repeated, dropped or filled from a message."""
        slots = list(agent.slots)
        if self._chance(0.25):
            slots.reverse()
        if slots and self._chance(0.15):
            slots[self._rng.randrange(len(slots))] = self._signal(agent)
        for slot, name in zip(range(len(slots)), received, strict=False):
            slots[slot] = name
        return self._call(agent, phase + 1, slots)

    def _connect(self, link: str) -> None:
        rng = self._rng
        sender, receiver = rng.sample(self._agents, 2) if self._chance(0.9) else [rng.choice(self._agents)] * 2
        sending, receiving = rng.randrange(len(sender.phases)), rng.randrange(len(receiver.phases))
        # A delay after an immediate exchange keeps cycles of reductions rare.
        pause = f"({self._rate()})." if link not in self._rated and self._chance(0.7) else ""
        after_sending, after_receiving = self._next(sender, sending), self._next(receiver, receiving)
        protocol = rng.choice(("names", "names", "session", "complex"))
        if protocol == "names" or sending in sender.binders:
            names = ("u", "v")[: rng.choice((0, 1, 1, 2, 2))]
            output = f"{link}<{','.join(self._signal(sender) for _ in names)}>.{after_sending}"
            answer = f"{link}({','.join(names)}).{pause}{self._next(receiver, receiving, names)}"
        elif protocol == "session":
            sender.binders[sending] = "r"
            output = f"{link}<r>.r().{after_sending}"
            answer = f"{link}(k).({self._rate()}).k<>.{after_receiving}"
        else:
            sender.binders[sending] = f"r @ {self._rate()}, w @ {self._rate()}"
            output = f"{link}<r,w>.(r<>.{after_sending} + w().{self._next(sender, sending - 1)})"
            answer = f"{link}(k,m).(k().{after_receiving} + m<>.{after_receiving})"
        sender.phases[sending].append(output)
        receiver.phases[receiving].append(answer)

    def _complete(self, agent: _Agent, phase: int) -> None:
        """Add the delays that keep the agent cycling, and now and then something odd."""
        summands, onward = agent.phases[phase], self._next(agent, phase)
        if not summands or self._chance(0.8):
            if phase not in agent.binders and self._chance(0.06):
                agent.binders[phase] = f"q -> {self._rate()}"
                summands.append(f"(q).{onward}")
            elif self._chance(0.05):
                summands.append(f"({self._rate()}).(new j)((1).j<> | ({self._rate()}).j<> | j().j().{onward})")
            else:
                summands.append(f"({self._rate()}).{'tau.' if self._chance(0.15) else ''}{onward}")
        extras = [
            (0.12, f"({self._rate()}).{onward}"),
            (0.12, f"({self._rate()}).{self._next(agent, self._rng.randrange(3))}"),
            (0.25, f"{self._signal(agent)}<>.{self._next(agent, phase)}"),
            (0.25, f"{self._signal(agent)}().{self._next(agent, phase)}"),
            (0.025, f"tau.{self._next(agent, self._rng.randrange(3))}"),
            (0.01, f"({self._rate()}).0"),
            (0.005, f"({self._rate()}).({onward} | {self._signal(agent)}<>)"),
        ]
        summands += [summand for probability, summand in extras if self._chance(probability)]
        self._rng.shuffle(summands)

    def _definition(self, agent: _Agent, phase: int) -> str:
        body = " + ".join(agent.phases[phase])
        if phase in agent.binders:
            body = f"(new {agent.binders[phase]})({body})"
        return f"{self._call(agent, phase, agent.slots)} = {body};"
