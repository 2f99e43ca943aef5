"""Random models with joint inputs, weights and broadcasts, beside the forms of `extended_models`."""

from generators import extended_models
from generators.extended_models import FORMULAS
from oracles.plain_interpreter import Fresh, Pause, Shout, Summand


class Model(extended_models.Model):
    """Few channels and several copies make it likely that the parties of a step are there, and share a fragment."""

    def __init__(self, seed):
        self._broadcasts = seed % 3 == 0  # Then no name that is passed has a rate.
        self._arity = ([0], [1], [0], [0, 1], [0])[seed % 5]
        super().__init__(seed)
        rng, names = self._rng, ["a", "a", "b", *self.private]
        self.init = [self._call(names) for _ in range(rng.choice((1, 2, 2)))]
        if self._chance(0.4):
            inside = [*names, *["w"] * 4]
            self.init = self.init[:1] + [Fresh("w", self._call(inside), self._call(inside))] * rng.choice((1, 1, 2))
        else:
            self.init += rng.choices(self.init, k=rng.choice((1, 2)))
        if "p" in self.private and not self._broadcasts and self._chance(0.4):
            self.channel_rates["p"] = 3
        self.measures |= {"flow_a": ("throughput(a)", "a"), "inputs": ("1 + count(a?)", lambda n: 1 + n["a?"])}

    def _name(self, names):
        return self._rng.choice([name for name in names if name != "r" or not self._broadcasts])

    def _channel(self):
        return self._rng.choice(["a"] * 5 + ["x"] * 4 + ["y", "y", "b", "r"])

    def _weight(self, probability):
        if not self._chance(probability):
            return None
        return (
            self._rng.choice(FORMULAS) if self._chance(self._often["formula"]) else self._rng.choice((1, 2, 0.5, 0.3))
        )

    def _body(self):
        rng = self._rng
        kinds = rng.sample(["send", "send", "joint", "receive" if self._broadcasts or self._chance(0.4) else "send"], 3)
        return [self._summand("delay")] * self._chance(0.85) + [
            self._offer(kind) for kind in kinds[: rng.choice((2, 3))]
        ]

    def _offer(self, kind):
        rng, names = self._rng, ["x", "y"] * 3 + ["a", "b"]
        tests = [(self._name(names), self._name(names), True)] * self._chance(self._often["match"] / 2)
        if kind == "send":
            message = [self._name(names)] * rng.choice(self._arity)
            return Summand(tests, kind, (self._channel(), *message), self._after(names), self._weight(0.35))
        inputs = 1 if kind == "receive" else rng.choice((1, 2, 2, 2, 2, 3))
        label = tuple([(self._channel(), *[name] * rng.choice(self._arity)) for name in "zvu"[:inputs]])
        then = self._after(names + [name for _, *binds in label for name in binds] * 5)
        if kind == "receive":
            return Summand(tests, kind, label[0], then)
        return Summand(tests, kind, label, then, self._weight(1 if inputs == 1 else 0.5))

    def _after(self, names):
        """A pause keeps cycles of reductions rare."""
        return Pause(self._rng.choice((1, 2)), self._call(names)) if self._chance(0.4) else self._then(names, 1)

    def _instant(self, names, depth):
        if self._broadcasts and depth and self._chance(0.6 if depth > 1 else 0.07):
            message = [self._name(names)] * self._rng.choice(self._arity)
            return Shout((self._name(["a", "a", *names[:2]]), *message), self._then(names, depth - 1))
        return super()._instant(names, depth)
