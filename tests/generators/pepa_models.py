"""Random PEPA models, each as a text and as tuples for the interpreter.

A term is a constant's name, ("prefix", action, rate, is_passive, term), ("choice", terms), ("shared", left, actions,
right) or ("hidden", term, actions). `actions` is None for `<*>`.
"""

import random
from fractions import Fraction

ACTIONS = ("a", "b", "c", "d")
RATES = {"r": Fraction(3, 2), "s": Fraction(1, 4), "b": Fraction(2), "off": Fraction(0)}  # `b` is an action too.


class Model:
    def __init__(self, seed, components):
        self._random = random.Random(seed)
        self.constants, self._lines = {}, [f"{name} = {float(value)};" for name, value in RATES.items()]
        self._families = [self._family(letter, has_passive=letter != "P") for letter in "PQR"]
        self.system, text = self._system(components)
        self.text = "\n".join([*self._lines, text])

    def _family(self, letter, has_passive):
        names = [f"{letter}{number}" for number in range(self._random.randint(2, 3))]
        passive = self._random.sample(ACTIONS[:2], self._random.randint(0, 2)) * has_passive
        for name, following in zip(names, [*names[1:], names[0]], strict=True):
            targets = [following, *self._random.choices(names, k=self._random.randint(0, 2))]
            summands = [self._prefix(target, passive) for target in targets]
            self.constants[name] = ("choice", tuple(term for term, _ in summands))
            self._lines.append(f"{name} = {' + '.join(text for _, text in summands)};")
        return names

    def _prefix(self, target, passive):
        then, text = self._prefix(target, passive) if self._random.random() < 0.15 else (target, target)
        action = self._random.choice([*ACTIONS, *ACTIONS, "tau"])
        word = self._random.choice(["1", "2", "0.5", "r", "r", "s", "b", "b"] * 3 + ["off"])
        is_passive = (action in passive) != (self._random.random() < 0.02)
        written = ("infty" if word == "1" else f"{word} * T") if is_passive else word
        rate = RATES[word] if word in RATES else Fraction(word)
        return ("prefix", action, rate, is_passive, then), f"({action}, {written}).{text}"

    def _system(self, components):
        """Its left side is active, and drives most of what is passive on its right."""
        driver = self._random.choice(self._families[0])
        right, text = self._part(components - 1)
        actions = {*ACTIONS[:2], *self._actions(0.15)}
        return ("shared", driver, actions, right), f"{driver} <{', '.join(sorted(actions))}> ({text})"

    def _part(self, components):
        roll = self._random.random()
        if components == 1:
            term = text = self._random.choice(self._random.choice(self._families))
        elif roll < 0.35 and components <= 5:
            term, text = self._array(components)
        else:
            some = self._random.randint(1, components - 1)
            (left, one), (right, other) = self._part(some), self._part(components - some)
            actions = None if roll > 0.93 else self._actions(0.25)
            sign = "<*>" if actions is None else f"<{', '.join(sorted(actions))}>" if actions else "||"
            term, text = ("shared", left, actions, right), f"({one}) {sign} ({other})"
        if self._random.random() < 0.15:
            action = self._random.choice(ACTIONS[2:] * 4 + ACTIONS[:2])
            return ("hidden", term, {action}), f"({text})/<{action}>"
        return term, text

    def _array(self, components):
        each = 2 if components == 4 and self._random.random() < 0.3 else 1
        (body, text), actions = self._part(each), self._actions(0.2)
        term = body
        for _ in range(components // each - 1):
            term = ("shared", term, actions, body)
        return term, f"({text})[{components // each}]" + f"[{', '.join(sorted(actions))}]" * bool(actions)

    def _actions(self, chance):
        return {action for action in ACTIONS if self._random.random() < chance}
