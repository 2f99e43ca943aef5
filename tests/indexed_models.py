"""Random models of indexed families: rich in twins, aliases, zeros, faults, inline terms, names and counts.

`python tests/indexed_models.py 2000` runs a long campaign; a second number is the first seed.
"""

import random
import warnings

import numpy as np

import markovpi_eg
from differential import campaign
from markovpi_eg import LimitError, ModelError, NoChainError
from markovpi_eg.kernel.instances import family
from support import assert_same_chain, classes_of

_RATES = ("1", "1", "2", "n + 1", "1/(n + 1)", "min(n, 1)", "0.5 ** n", "2 ** (n/2)", "(sum j in 0..n: j) % 3")
_INDICES = ("(n + 1) % K", "(n + 1) % K", "max(n - 1, 0)", "n", "floor(n / 2)", "0", "K - 1 - n", "abs(n - 2) % K")
_GUARDS = ("n > 0", "n < K - 1", "n % 2 == 0", "n == 1 or n >= 3", "not (n == 2) and n != 0", "n <= 1")


def indexed_model(seed):
    return _Model(random.Random(seed)).text()


def check(seed):
    """The kernel against the canonical engine. Returns what kind of model it was, and the number of states."""

    def outcome(engine):
        try:
            return model.ctmc(engine=engine, max_states=1_500, max_terms=200_000, scheduler="uniform")
        except (ModelError, NoChainError, LimitError) as error:
            return error

    text = indexed_model(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(text)
        if isinstance(baseline := outcome("canonical"), LimitError):
            return "limit", 0
        tuned = outcome("egraph")
        assert type(tuned) is type(baseline), f"{tuned}\n{baseline}\n{text}"
        if isinstance(tuned, Exception):
            return "error", 0
        if len(set(classes_of(text, baseline))) == len(baseline.states):
            assert_same_chain(text, tuned, baseline)
        else:  # some differ in marks alone, and cannot be matched
            assert (len(tuned.states), tuned.transitions) == (len(baseline.states), baseline.transitions), text
            values = [list(chain.transient([0.3, 2]).measures.values()) for chain in (tuned, baseline)]
            assert np.allclose(*values, rtol=1e-8), text
    return "chain", len(tuned.states)


def _check_as_if_large(seed):
    family.FEW_INSTANCES = 0
    return check(seed)


class _Model:
    def __init__(self, rng):
        self._rng = rng
        widest = rng.choice((0, 0, 1, 2, 2))
        self._names = {name: ["x", "y"][: rng.randint(0, widest)] for name in "ABC"[: rng.randint(1, 3)]}
        self._oddness = rng.choice((0, 0.5, 1, 2))

    def text(self):
        rng, lines = self._rng, ["param K = 4; channel a @ 1; channel b @ 2; channel c @ 1; channel p @ 1;"]
        bodies = {}
        for name, slots in self._names.items():
            alike = [body for its, body in bodies.items() if self._names[its] == slots]
            bodies[name] = rng.choice(alike) if alike and self._odd(0.2) else self._body(slots)
            lines.append(f"{self._heading(name, slots)} = {bodies[name]};")
        slots = self._names["A"]
        lines += [
            f"{self._heading('Part', slots)} = {self._sum(slots, 0)};",
            f"{self._heading('Alias', slots)} = {self._call(slots)};",
            f"{self._heading('Both', slots)} = {self._call(slots)} | (1).0;",
            f"End[n] = if n > 1 then (1).End[n - 1]; Idle = (1).{self._call([], '1')};",
        ]
        system = " | ".join(self._call(["u", "v", "w"], str(rng.randrange(3))) for _ in range(rng.randint(1, 3)))
        lines.append(f"init {rng.choice(('', '(1).'))}(new u @ 1, v @ 1, w @ {rng.choice('12')})({system});")
        name = rng.choice(list(self._names))
        measures = [f"count({name})", f"count({name}[1])", f"sum n in 0..K-1: n * count({name}[n])", "count(a!)"]
        measures += ["count(End[0])", "count(Idle)", "count(Alias[1])", "count(Part[2])", "count(c[1]?)"]
        measures += [f"sum i in 0..99: (i % 7) * count({name}[i % K]) / 2 - (i > 90) * count(End[i % 3])"]
        lines += [f"measure m{n} = {its};" for n, its in enumerate(rng.sample(measures, rng.choice((0, 1, 1, 2, 3))))]
        return "\n".join(lines) + "\n"

    def _odd(self, probability):
        return self._rng.random() < probability * self._oddness

    def _heading(self, name, slots):
        return f"{name}[n]" + (f"({','.join(slots)})" if slots else "")

    def _body(self, slots):
        body = self._sum(slots, 0)
        if self._odd(0.15):
            body += f" + Part[{self._rng.choice(_INDICES)}]{self._arguments(self._names['A'], slots)}"
        if self._odd(0.05):
            return self._rng.choice((f"({body}) | 0", f"(new z)({body})", f"if n == 3 then Idle else ({body})"))
        return body

    def _sum(self, names, depth):
        rng = self._rng
        summands = [f"({rng.choice(_RATES)}).{self._then(names, depth)}"]
        for _ in range(rng.choice((0, 1, 1, 2)) - depth):
            guard = f"if {rng.choice(_GUARDS)} then " if rng.random() < 0.4 else ""
            summands.append(guard + self._summand(names, depth))
        if self._odd(0.05):
            summands.append(f"sum i in 1..n: (i).{self._call(names, 'n - i')}")
        if self._odd(0.02):
            summands.append(f"{rng.choice(('never()', 'if n == 3 then (1)'))}.{self._call(names, 'n - 9')} + (n + 1).0")
        rng.shuffle(summands)
        return " + ".join(summands)

    def _summand(self, names, depth):
        rng = self._rng
        channel, then = rng.choice(["a", "c[n % 2]", *names, *names]), self._then(names, depth)
        options = [f"(1).{then}", f"{channel}<>.{then}", f"{channel}().{then}"]
        options += [f"p<{rng.choice(['b', *names])}>.{then}", f"p(m).{self._then([*names, 'm'], depth)}"]
        return rng.choices(options, [2, 3, 3, 1, 1])[0]

    def _then(self, names, depth):
        rng = self._rng
        if depth < 2 and rng.random() < 0.25:
            inner = rng.choice((self._summand, self._sum))(names, depth + 1)
            return rng.choice((f"({inner})", f"tau.{self._call(names)}"))
        if self._odd(0.15):
            given = self._arguments(self._names["A"], names)
            odd = ["0", "End[n]", "Idle", f"Alias[n]{given}", f"Part[n]{given}", f"(0 + Part[n]{given})"]
            odd += [f"(if n == 3 then Both[n]{given})", "((new r @ 1)(r<>.End[n] | r()))^2", "(End[2]^n)"]
            odd += ["(par i in 1..n: End[i])", *[f"((new r @ 1 + n % 2) {self._call([*names, 'r'])})"] * 3]
            return rng.choice(odd)
        return self._call(names)

    def _call(self, names, index=None):
        name = self._rng.choice(list(self._names))
        return f"{name}[{index or self._rng.choice(_INDICES)}]{self._arguments(self._names[name], names)}"

    def _arguments(self, slots, names):
        pool = [*self._rng.sample(names, len(names)), *self._rng.sample(["b", "b", "a"], 2)]
        if self._odd(0.03):
            pool = self._rng.choices(pool, k=2)
        return f"({','.join(pool[: len(slots)])})" if slots else ""


if __name__ == "__main__":
    campaign(_check_as_if_large)
