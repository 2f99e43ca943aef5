"""Random models of indexed families: rich in twins, aliases, zeros, faults, inline terms, names and counts."""

import random

_RATES = ("1", "1", "2", "n + 1", "1/(n + 1)", "min(n, 1)", "0.5 ** n", "2 ** (n/2)", "(sum j in 0..n: j) % 3")
_INDICES = ("(n + 1) % K", "(n + 1) % K", "max(n - 1, 0)", "n", "floor(n / 2)", "0", "K - 1 - n", "abs(n - 2) % K")
_GUARDS = ("n > 0", "n < K - 1", "n % 2 == 0", "n == 1 or n >= 3", "not (n == 2) and n != 0", "n <= 1")


def indexed_model(seed):
    return _Model(random.Random(seed)).text()


def mixed_family(seed):
    """As `indexed_model`, with the other forms of the language too."""
    return _MixedModel(random.Random(seed)).text()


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
            alike = [body for other, body in bodies.items() if self._names[other] == slots]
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
        lines += [
            f"measure m{n} = {measure};" for n, measure in enumerate(rng.sample(measures, rng.choice((0, 1, 1, 2, 3))))
        ]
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


class _MixedModel(_Model):
    # Some of these are equal, or 0, or numbers after all, at some indices only.
    _RATES = (
        "sqrt(n)", "sqrt(n * n)", "sqrt(4 * n) / 2", "exp(-n)", "log(n + 1)", "1 + 3 ** (-40 * n)", "floor(sqrt(n))",
        "n * count(A)", "(n % 2 + 1) * count(A)", "if n > 1 then count(A) else n", "1 + count(A[n])", "count(b!) + n",
        "2 * (if n > 1 then count(A) else 1)", "sqrt(n + count(A))",
    )  # fmt: skip

    def _body(self, slots):
        if self._odd(0.1):
            return f"(new q -> {self._rng.choice(_RATES)})((q).{self._call(slots)} + {self._summand(slots, 0)})"
        return super()._body(slots)

    def _summand(self, names, depth):
        rng = self._rng
        if rng.random() < 0.5:
            return super()._summand(names, depth)
        left, right = rng.choices(["a", "b", *names, *names, *names], k=2)
        tested = rng.choice((self._summand, self._summand, self._sum))(names, depth + 1) if depth < 2 else "0"
        tested = rng.choices((tested, f"Part[n]{self._arguments(self._names['A'], names)}"), (9, depth > 0))[0]
        then, other = self._then(names, depth + 1), self._call(names)
        return rng.choice(
            (
                f"[{left}={right}] ({tested})",
                f"[{left}={right}] ({tested})",
                f"[{left}!={right}] ({tested})",
                f"({rng.choice(self._RATES)}).{then}",
                f"({rng.choice(self._RATES)}).{then}",
                f"(1).{{{rng.choice(('1', 'n', 'sqrt(n)'))}: {then}, for n in 1..2: n: {other}}}",
                f"(1).event done[n % 2].{then}",
            )
        )

    def _then(self, names, depth):
        if not self._odd(0.1):
            return super()._then(names, depth)
        channel = self._rng.choice(["a", "c[n % 2]", *names])
        odd = [f"!{channel}()", f"!{channel}().End[n]", f"({channel}().!{channel}())", "((new q -> n) (q).End[n])"]
        odd += [f"((new f[0..{last}] @ 1)(f[n % 2]<>.End[n] | f[1]()))" for last in ("1", "n + 1", "n")]
        return self._rng.choice(odd)

    def _arguments(self, slots, names):
        if slots and self._odd(0.2):
            return f"({','.join(self._rng.choices([*names, 'b'], k=len(slots)))})"
        return super()._arguments(slots, names)
