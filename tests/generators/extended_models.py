"""Random models with probabilistic choices, events, matches and rates that read the state."""

import random

from oracles.plain_interpreter import Call, Event, Fresh, Pause, Shout, Summand, Toss

_GLOBALS = ("a", "b", "r")  # the last has a rate
_EVENTS = ("e", "a", "r")
# Each as it is written, and as a function of the counts.
FORMULAS = (
    ("count(A)", lambda n: n["A"]),
    ("1 + count(B)", lambda n: 1 + n["B"]),
    ("2 / (1 + count(A) ** 2)", lambda n: 2 / (1 + n["A"] ** 2)),
    ("if count(A) > count(B) then 0 else 1.5", lambda n: 0 if n["A"] > n["B"] else 1.5),
    ("level", lambda n: 1 + 0.5 * n["Q1"] + n["Q2"]),
    ("sqrt(1 + count(Q[2]) + count(a!))", lambda n: (1 + n["Q2"] + n["a!"]) ** 0.5),
    ("sum Q[i]: i * count(A) + 1", lambda n: sum(n[f"Q{i}"] * (i * n["A"] + 1) for i in range(3))),
)
_MEASURES = {  # one that is 0 in all states would cost a search of the vanishing ones
    "as": ("1 + count(A)", lambda n: 1 + n["A"]),
    "level": ("1 + sum Q[i]: i / 2", FORMULAS[4][1]),
    "offers": ("1 + count(a!)", lambda n: 1 + n["a!"]),
    **{f"flow_{event}": (f"throughput({event})", event) for event in _EVENTS},
}


class Model:
    """Constants take two names. `Q0` to `Q2` are the instances of one family."""

    def __init__(self, seed):
        self._rng = rng = random.Random(seed)
        self.channel_rates = {"r": 2}
        self._constants = ["A", *rng.sample(["B", "Q0", "Q1", "Q2"], rng.choice((1, 1, 1, 2)))]
        self._often = {form: rng.choice((0, 0.25, 0.5)) for form in ("toss", "event", "match", "formula", "fresh")}
        self._often[rng.choice(("toss", "event", "match", "formula"))] = 0.5
        self._often["fresh"] /= 3
        self.bodies = {name: self._body() for name in self._constants}
        if self._chance(0.15):
            self.bodies[self._constants[-1]] = rng.choice([[], self.bodies["A"]])
        self.private = rng.choice(((), ("p",), ("p", "q")))
        names = [*_GLOBALS, *self.private * 3]
        self.init = [self._call(names) for _ in range(rng.choice((1, 2, 2, 2, 2, 3)))]
        self.init += self.init[:1] * self._chance(0.7 if len(self.init) == 1 else 0.1)
        self.init += [self._then(names, 1)] * self._chance(0.7 if len(self.init) == 1 else 0.05)
        self.measures = {name: measure for name, measure in _MEASURES.items() if self._chance(0.4)}
        self.measures |= {"level": _MEASURES["level"]} if "(level)" in self.text() or not self.measures else {}

    def text(self):
        """A constant that nothing calls would count all that is congruent to it, so `init` mentions each."""
        sums = {name: " + ".join(map(_summand, body)) or "0" for name, body in self.bodies.items()}
        family = "".join(f"if i == {name[1]} then ({body}) else " for name, body in sums.items() if name[0] == "Q")
        binders = [
            f"{name} @ {self.channel_rates[name]}" if name in self.channel_rates else name for name in self.private
        ]
        scope = f"(new {', '.join(binders)})" if binders else ""
        return "\n".join(
            [
                f"channel r @ 2;\nA(x,y) = {sums['A']};\nB(x,y) = {sums.get('B', 'rest<>')};",
                f"Q[i](x,y) = {family}idle<>;",
                f"init {scope}({' | '.join(map(_written, self.init))}) | if 0 then A(a,a) | if 0 then B(a,a);",
                *[f"measure {name} = {text};" for name, (text, _) in self.measures.items()],
            ]
        )

    def _chance(self, probability):
        return self._rng.random() < probability

    def _name(self, names):
        return self._rng.choice(names)

    def _call(self, names):
        """Most calls hand on the names that they have, since each pattern of names costs the engines a term."""
        x, y = self._name(names), self._name(names)
        if "x" in names:
            x, y = (
                x if self._chance(0.6 if "z" in names or "w" in names else 0.25) else "x",
                y if self._chance(0.1) else "y",
            )
        return Call(self._rng.choice(self._constants), x, y)

    def _body(self):
        kinds = ["delay"] * self._chance(0.85) + self._rng.choices(
            ("delay", "send", "receive", "tau"), (3, 5, 5, 1), k=2
        )
        return [self._summand(kind) for kind in kinds[: self._rng.choice((1, 2, 3, 3))]]

    def _summand(self, kind):
        rng, names = self._rng, ["x", "y"] * 3 + list(_GLOBALS)
        tests = [(self._name(names), self._name(names), self._chance(0.65)) for _ in range(2)]
        tests = [
            test for test, share in zip(tests, (1, 0.3), strict=True) if self._chance(self._often["match"] * share)
        ]
        if kind == "delay":
            rate = rng.choice(FORMULAS) if self._chance(self._often["formula"]) else rng.choice((1, 1, 2, 0.5))
            return Summand(tests, kind, (rate,), self._then(names, 2))
        if kind == "tau":
            return Summand(tests, kind, (), self._instant(names, 2) or Event(None, self._call(names)))
        channel, arity = self._name([*names, "a", "a", "r", "r", "r"]), rng.choice((0, 1, 1))
        if kind == "send":
            return Summand(tests, kind, (channel, *[self._name(names)] * arity), self._then(names, 1))
        return Summand(tests, kind, (channel, *["z"] * arity), self._then(names + ["z"] * 6 * arity, 1))

    def _then(self, names, depth):
        if instant := self._instant(names, depth):
            return instant
        if self._chance(self._often["fresh"]):
            return Fresh("w", self._call([*names, *["w"] * 8]))
        return None if self._chance(0.03) else self._call(names)

    def _instant(self, names, depth):
        if depth and self._chance(self._often["toss"]):
            weights = [self._rng.choice((1, 2, 3))] + [
                self._rng.choice((0, 1, 1, 0.5)) for _ in range(self._rng.randint(1, 2))
            ]
            return Toss(tuple([(weight, self._then(names, depth - 1)) for weight in weights]))
        if depth and self._chance(self._often["event"]):
            return Event(self._rng.choice(_EVENTS[:2]), self._then(names, depth - 1))
        return None


def _written(term):
    match term:
        case Call(name, x, y):
            return f"Q[{name[1]}]({x},{y})" if name[0] == "Q" else f"{name}({x},{y})"
        case Toss(branches):
            return "{" + ", ".join(f"{weight}: {_written(then)}" for weight, then in branches) + "}"
        case Event(name, then):
            return f"{f'event {name}' if name else 'tau'}.{_written(then)}"
        case Fresh(name, then, beside):
            return (
                f"(new {name})({_written(then)} | {_written(beside)})" if beside else f"(new {name}) {_written(then)}"
            )
        case Pause(rate, then):
            return f"({rate}).{_written(then)}"
        case Shout((channel, *message), then):
            return f"broadcast {channel}<{','.join(message)}>.{_written(then)}"
    return "0"


def _rate(rate):
    return rate[0] if isinstance(rate, tuple) else rate


def _summand(summand):
    tests, kind, label, then, weight = summand
    prefix = ""
    if kind == "delay":
        prefix = f"({_rate(label[0])})."
    elif kind != "tau":
        form = "{}<{}>" if kind == "send" else "{}({})"
        prefix = " & ".join(form.format(row[0], ",".join(row[1:])) for row in (label if kind == "joint" else [label]))
        prefix += f" @ ({_rate(weight)})." if weight else "."
    return "".join(f"[{x}{'!=' if differ else '='}{y}] " for x, y, differ in tests) + prefix + _written(then)
