"""Random models of 500 to 50,000 states, which mix all forms of the language in families of over 400 instances.

One process, `Q[n]`, walks up and down from 0 to K. Each form that a model draws gives it more summands. Many of those
start a *detour*: a few states that use the form, and then lead back to `Q`. Detours add to the number of states and do
not multiply it, so any mix of forms stays small enough for the canonical engine. K is chosen last, to give the size.
"""

import random
from typing import NamedTuple

FEWEST_STATES, MOST_STATES = 500, 50_000
_INDICES = ("n", "min(n + 1, K)", "max(n - 1, 0)", "floor(n / 2)", "(7 * n + 1) % K", "K - n", "0")
_PERIODS = (1, 2, 3, 7, 20, 50)  # a detour starts at every so many indices


class LargeModel(NamedTuple):
    text: str
    scheduler: str | None
    forms: list[str]


def large_model(seed, forms=None):
    """With `forms`, some names of `FORMS`, the model has just those. The last digit of the seed sets the size."""
    rng = random.Random(seed)
    drawn = rng.sample(sorted(FORMS), rng.choice((1, 2, 3, 5, 8, 12, len(FORMS))))
    forms = [name for name in FORMS if name in (drawn if forms is None else forms)]
    states = (600, 600, 600, 1_000, 1_000, 2_000, 3_000, 6_000, 22_000, MOST_STATES)[seed % 10]
    draft = _Draft(rng, forms, is_crowded=len(forms) * FEWEST_STATES > states)
    for name in forms:
        FORMS[name](draft)
    return LargeModel(draft.text(states), "uniform" if "race" in forms else None, forms)


class _Draft:
    def __init__(self, rng, forms, is_crowded):
        self.rng, self.forms = rng, forms
        self._periods = _PERIODS[-2:] if is_crowded else _PERIODS
        self.rates = ["1", "2", "0.5", "n + 1", "1 + n % 3", "1 / (1 + n % 5)"]  # all positive
        self.summands, self.binders = [], []  # of Q
        self.statements, self.measures = [], []
        self.beside = []  # the components that stand beside Q
        self.detour_states = 0  # at most so many for each index
        self.factor = 1  # at most so many states of all else for each state of the walk
        # Q is given two names, or else uses the global g and h. Each of the two has a rate, and a listener.
        has_names = rng.random() < 0.7
        self.x, self.y = "xy" if has_names else "gh"
        self.slots = ["x", "y"] * has_names
        scopes = [
            ("(new p @ 1, q @ 2)", ["p", "q"]),
            ("(new p @ 1, q @ 1)", ["p", "q"]),
            ("(1).(new p @ 1, q @ 2)", ["p", "q"]),
            ("(new p @ 3)", ["p", "h"]),
        ]
        scopes += [("(new w[0..1] @ 2)", ["w[0]", "w[1]"])] * 2 * ("private_family" in forms)
        scopes += [("", ["g", "h"])] * 2 * ("global_arguments" in forms)
        self.scope, self.given = rng.choice(scopes) if has_names else ("", ["g", "h"])

    def text(self, states):
        length = max(FEWEST_STATES, int(states / self.factor / (1 + self.detour_states)) - 20)
        summands = [
            f"if n < K then ({self.rate()}).{self.call('Q', 'n + 1')}",
            f"if n > 0 then ({self.rate()}).{self.call('Q', 'n - 1')}",
            *[self._thinned(summand) for summand in self.summands],
        ]
        # Where a counted family only passes a name on, the canonical engine takes time with the square of its size.
        if self.slots and (self.measures or self.rng.random() < 0.5):
            summands += [f"x<>.{self.back()}", f"if n % 2 then y<>.{self.back()}"]
        # A count that is 0 in all states would cost a search of the vanishing ones.
        measures = [text if "throughput" in text else f"1 + ({text})" for text in dict.fromkeys(self.measures)]
        self.rng.shuffle(summands)
        body = "\n    + ".join(summands)
        body = f"(new {', '.join(self.binders)})({body})" if self.binders else body
        start = f"Q[0]({','.join(self.given[: len(self.slots)])})"
        system = " | ".join([start, *[f"Listener({name})" for name in self.given], *self.beside])
        lines = [
            f"param K = {length};",
            "channel g @ 1; channel h @ 2; channel c @ 3;",
            f"{self.call('Q')} = {body};",
            "Listener(x) = x().Listener(x);",
            *dict.fromkeys(self.statements),
            f"init {self.scope}({system});",
            *[f"measure m{number} = {measure};" for number, measure in enumerate(measures)],
        ]
        return "\n".join(lines).replace("BODY_OF_Q", body) + "\n"

    def _thinned(self, summand):
        """In a model with many forms, each instance has only some of them, which saves the canonical engine time."""
        if len(self.summands) < 10 or summand.startswith("if"):
            return summand
        return f"if n % 5 == {self.rng.randrange(5)} then {summand}"

    def some(self, *options):
        return self.rng.sample(options, self.rng.randint(1, min(3, len(options))))

    def rate(self):
        return self.rng.choice(self.rates)

    def call(self, constant, index="n", *more):
        return f"{constant}[{index}]({','.join([*more, *self.slots])})"

    def back(self):
        return self.call("Q", self.rng.choice(_INDICES))

    def step(self):
        return f"({self.rate()}).{self.back()}"

    def define(self, stem, body, *more):
        """A new family, whose names are `more` and then those of Q. Returns its constant."""
        constant = f"{stem}{len(self.statements)}"
        self.statements.append(f"{self.call(constant, 'n', *more)} = {body};")
        return constant

    def sometimes(self, summand, states=0):
        """Give Q a summand at some indices. It leads through at most so many new states."""
        period = self.rng.choice(self._periods)
        self.summands.append(f"if n % {period} == {self.rng.randrange(period)} then {summand}")
        self.detour_states += states / period

    def detour(self, process, states=1):
        """The process is written inline, or as the body of a family."""
        then = f"({process})" if self.rng.random() < 0.3 else self.call(self.define("Detour", process))
        self.sometimes(f"({self.rate()}).{then}", states)

    def add_lamp(self):
        """A component with two states, for rates to read."""
        if "Lamp[0]" not in self.beside:
            self.statements.append("Lamp[i] = (i + 5).Lamp[1 - i]; measure lit = count(Lamp[1]);")
            self.beside.append("Lamp[0]")
            self.factor *= 2


FORMS = {}


def _form(function):
    FORMS[function.__name__] = function
    return function


# These two come first, so that the other forms draw their rates too.


@_form
def irrational_rates(draft):
    draft.rates += (rates := draft.some("sqrt(n + 1)", "exp(-n / K)", "log(n + 2)", "2 ** (n % 7 / 3)", "sqrt(2)"))
    draft.summands.append(f"({rates[0]}).{draft.back()}")


@_form
def long_rates(draft):
    rates = draft.some("(2/3) ** (n % 90)", "1e30 / (1e30 + n)", "0.1234567890123456789012345", "1 / (n + 1)", "1e-40")
    draft.rates += rates
    draft.summands.append(f"({rates[0]}).{draft.back()}")


@_form
def idle_replication(draft):
    draft.beside += draft.some("!idle()", "!idle(z).z<>", f"!{draft.given[0]}(u,v,z).u<v>", "(new z) !z()")


@_form
def replicated_server(draft):
    pause = draft.rng.choice(("", "(2)."))
    if draft.rng.random() < 0.5:
        draft.beside.append(f"!ask(r).{pause}r<>")
        draft.detour(f"(new r) ask<r>.r().{draft.back()}")
    else:
        draft.beside += [f"!{name}(r).{pause}r<>" for name in draft.given]
        draft.detour(f"(new r) {draft.x}<r>.r().{draft.back()}", states=2)


@_form
def replication_without_index(draft):
    """A replication never goes away, so a detour that starts one does not lead back."""
    for variant in draft.some("summand", "server", "loop"):
        if variant == "summand":
            draft.summands.append(draft.rng.choice(("!never()", f"!never(z).z<{draft.x}>", "!never().(1).0")))
        elif variant == "server":
            draft.statements.append("Client[n](s) = (n + 1).(new r) s<r>.r().Client[n](s);")
            draft.detour("(new s)(!s(r).(3).r<> | Client[n](s))", states=2)
        else:
            draft.sometimes(draft.rng.choice(("!(2).0", f"!{draft.x}<>")), states=1)


@_form
def replication_with_index(draft):
    for variant in draft.some("summand", "server", "loop"):
        if variant == "summand":
            draft.summands.append(draft.rng.choice((f"!never().{draft.back()}", "!never[n]()", "!never().(n + 1).0")))
        elif variant == "server":
            draft.detour(f"(new s @ 1)(!s().({draft.rate()} + n).s<> | s<>)", states=2)
        else:
            draft.sometimes(draft.rng.choice(("!(n + 1).0", "!(1).event loop[n % 2]")), states=1)


@_form
def matches(draft):
    x, y = draft.x, draft.y
    tests = [f"[{x}={y}]", f"[{x}!={y}]", f"[{x}={x}]", f"[{y}!={y}]", f"[{y}=h]", f"[{x}!=g]", "[g!=h]"]
    tests += ["[c[n % 2]=c[0]]", "[c[n % 3]!=c[1]]", f"[{x}!={y}] [{y}!=h]"]
    for test in draft.some(*tests):
        part = draft.call(draft.define("Part", draft.step()))
        tested = draft.rng.choice((draft.step(), f"{x}<>.{draft.back()}", f"({draft.step()} + {draft.step()})", part))
        draft.summands.append(f"{test} {tested}")


@_form
def matches_on_received_names(draft):
    draft.statements.append("channel give @ 2; Giver(x,y) = give<x>.Giver(x,y) + give<y>.Giver(x,y);")
    draft.beside.append(f"Giver({draft.given[0]},{draft.rng.choice((draft.given[1], 'g'))})")
    same = draft.rng.choice((draft.step(), f"tau.{draft.back()}", f"z<>.{draft.back()}"))
    cases = f"[z={draft.x}] {same} + [z!={draft.rng.choice((draft.x, draft.x, 'g'))}] {draft.step()}"
    then = draft.rng.choice((f"({cases})", draft.call(draft.define("Compare", cases, "z"), "n", "z")))
    draft.sometimes(f"give(z).{then}", states=2)


@_form
def stochastic_binders(draft):
    for variant in draft.some("around Q", "around a sum", "around a parallel"):
        if variant == "around Q":
            draft.binders.append(f"s0 -> {draft.rng.choice((draft.rate(), 'n % 2'))}")
            draft.summands.append(f"(s0).{draft.back()}")
        elif variant == "around a sum":
            draft.detour(f"(new s -> {draft.rate()}, t -> 1)((s).{draft.back()} + (t).{draft.back()} + {draft.step()})")
        else:
            draft.detour(f"(new s -> {draft.rate()}, j)((s).j<> | j().{draft.back()})")


@_form
def private_family(draft):
    last, rate = draft.rng.choice(("2", "n % 3")), draft.rng.choice(("", " @ 2", " @ n + 1"))
    relay = f"z[0]<> | (par i in 1..{last}: z[i - 1]().z[i]<>) | z[{last}]().{draft.step()}"
    draft.detour(f"(new z[0..{last}]{rate})({relay})", states=4)


@_form
def rated_channels(draft):
    for variant in draft.some("given", "indexed", "one for each index", "private"):
        if variant == "given":
            draft.summands.append(f"{draft.rng.choice((draft.x, draft.y))}<>.{draft.back()}")
        elif variant == "indexed":
            draft.statements.append("channel d @ 0.5; Ear = sum i in 0..1: d[i]().Ear;")
            draft.beside.append(draft.rng.choice(("Ear", "Ear^3")))
            draft.summands.append(f"d[n % 3]<>.{draft.back()}")
        elif variant == "one for each index":
            draft.detour(f"c[n]<> | c[n]().{draft.back()}")
        else:
            draft.detour(f"(new z @ {draft.rate()})(z<{draft.x}> | z(u).u<>.{draft.back()})", states=2)


@_form
def events(draft):
    for event, counted in draft.some(("e", "e"), ("f[n % 2]", "f[1]"), ("k[n]", "k[7]"), ("e.event e", "e")):
        draft.summands.append(f"({draft.rate()}).event {event}.{draft.back()}")
        draft.measures.append(f"throughput({counted})")
    if draft.rng.random() < 0.5:
        draft.sometimes(f"(1).(tell<> | tell().{draft.back()}) + h<>.{draft.back()}")
        draft.measures.append("throughput(tell) + 2 * throughput(h)")


@_form
def probabilistic_choice(draft):
    back = draft.back
    for choice in draft.some(
        f"{{0.3: {back()}, 0.7: {back()}}}",
        f"{{n + 1: {back()}, K - n: {back()}, n % 2: {back()}}}",
        f"{{for i in 0..n % 3: i + 1: {draft.call('Q', 'min(n + i, K)')}}}",
        f"{{{draft.rate()}: {back()}, 1: {{1: {back()}, 1 + n % 4: tau.{back()}}}}}",
    ):
        draft.summands.append(f"({draft.rate()}).{choice}")


@_form
def reading_without_index(draft):
    draft.add_lamp()
    for rate in draft.some("count(Lamp[0])", "1 + lit", "sqrt(2 + lit)", "if lit then 0 else 1/3", "count(Listener)"):
        draft.summands.append(f"({rate}).{draft.back()}")


@_form
def reading_with_index(draft):
    draft.add_lamp()
    rates = "n * count(Lamp[0])", "(n + 1) / (1 + lit)", "count(Lamp[n % 2])", "sqrt(n + lit)", "min(n % 4, 2 * lit)"
    for rate in draft.some(*rates):
        draft.summands.append(f"({rate}).{draft.back()}")


@_form
def one_name_twice(draft):
    test = f" + [u=v] {draft.step()} + [u!=v] {draft.step()}" * ("matches" in draft.forms)
    pair = draft.define("Pair", f"u<>.{draft.back()} + v().{draft.back()} + {draft.step()}{test}", "u", "v")
    for process in draft.some(
        draft.call(pair, "n", draft.x, draft.x),
        f"(new z @ 1) {draft.call(pair, 'n', 'z', 'z')}",
        f"(new z @ 1)(both<z,z> | both(u,v).{draft.call(pair, 'n', 'u', 'v')})",
    ):
        draft.detour(process)
    draft.detour(draft.call(pair, "n", draft.x, draft.y))


@_form
def global_arguments(draft):
    via = draft.define("Via", f"u<>.{draft.back()} + {draft.step()}", "u")
    for name in draft.some("g", "h", "c[n % 2]", "c[n]"):
        draft.detour(draft.call(via, "n", name))


@_form
def offers_on_passed_channels(draft):
    draft.detour(f"pass<c[n % 2]> | pass(z).(z<>.{draft.back()} + z(u) + {draft.step()})")
    draft.measures += draft.some("count(c[0]!)", "count(c[1]?)", "count(h?) + count(h!)")
    if draft.rng.random() < 0.3:
        draft.statements.append("Watcher = (1 + count(c[0]!)).event seen.Watcher;")
        draft.beside.append("Watcher")
        draft.measures.append("throughput(seen)")


@_form
def sums_over_instances(draft):
    draft.measures += draft.some(
        "sum Q[n]: n",
        "sum Q[n]: n % 3 == 0",
        "sum Q[n]: sqrt(n)",
        "sum i in 0..450: i * count(Q[i])",
        "count(Q[3]) + 2 * count(Q[K])",
        "count(Q)",
        "max fragments: count(Listener) + count(Q)",
    )
    if draft.rng.random() < 0.3:
        draft.summands.append(f"((sum Q[i]: i) / K).{draft.back()}")


@_form
def twins(draft):
    for variant in draft.some("two families", "in one family", "of Q"):
        if variant == "two families":
            one, other = draft.step(), draft.step()
            constants = [draft.define("Twin", f"{one} + {other}"), draft.define("Twin", f"{other} + {one}")]
            measure = f"count({constants[0]})"
        elif variant == "in one family":
            constants = [draft.define("Twin", f"(1).{draft.call('Q', 'floor(n / 100)')}")]
            measure = f"sum {constants[0]}[n]: n"
        else:
            constants = [draft.define("Twin", "BODY_OF_Q")]
            measure = f"count({constants[0]})"
        draft.sometimes(f"({' + '.join(f'(1).{draft.call(twin)}' for twin in constants)})", states=len(constants))
        draft.measures += [measure] * (draft.rng.random() < 0.7)


@_form
def aliases(draft):
    step = draft.call(draft.define("Step", draft.step()))
    for body in draft.some(draft.back(), f"0 + {step}", f"{draft.back()} | 0", f"(new z) {draft.back()}", "0"):
        alias = draft.define("Alias", body)
        draft.sometimes(f"({draft.rate()}).{draft.call(alias)}", states=1)
        draft.measures += [f"count({alias}[{draft.rng.randrange(3)}])"] * (draft.rng.random() < 0.5)


@_form
def unreachable_faults(draft):
    for body in draft.some("(-1 - n).0", "(1 / (n % 2)).0", "(1).Listener(c[n / 2])", "{n % 2: 0}"):
        draft.summands.append(f"never().{draft.call(draft.define('Faulty', body))}")


@_form
def endless_family(draft):
    """No state holds it, but the model's calls lead to more instances than any engine unfolds at once."""
    draft.statements.append("Far[n] = (n + 1).Far[n + 1];")
    draft.sometimes("never().Far[n]")


@_form
def swapped_names(draft):
    draft.sometimes(f"({draft.rate()}).Q[n]({','.join(draft.slots[::-1])})")
    draft.factor *= 2 if draft.slots else 1


@_form
def copies(draft):
    count = draft.rng.choice(("2", "1 + n % 2"))
    draft.statements.append("Job[n](j) = (1 + n % 4).j<>;")
    join = f"j().(if {count} == 2 then j().{draft.back()} else {draft.back()})"
    draft.detour(f"(new j)(Job[n](j)^({count}) | {join})", states=2)


@_form
def sums_and_indices(draft):
    """Ranges of summands, calls as summands, two indices, and an index that fits no machine word."""
    names = ",".join(draft.slots)
    for variant in draft.some("range", "call", "two indices", "long index"):
        if variant == "range":
            draft.summands.append(f"sum i in 1..min(n, 3): (i).{draft.call('Q', 'n - i')}")
        elif variant == "call":
            draft.summands.append(draft.call(draft.define("Part", f"{draft.step()} + {draft.y}<>.{draft.back()}")))
        elif variant == "two indices":
            draft.statements.append(f"Grid[n,j]({names}) = if j then (j).Grid[n,j - 1]({names}) else {draft.step()};")
            draft.detour(f"Grid[n,n % 3]({names})", states=3)
        else:
            long = draft.define("Long", f"(1).{draft.call('Q', 'n - 2 ** 70')}")
            draft.detour(draft.call(long, "n + 2 ** 70"))


@_form
def race(draft):
    """Only a scheduler decides it."""
    draft.detour(f"tau.{draft.back()} + tau.{draft.back()} + (1).0", states=0)


@_form
def joint_inputs(draft):
    back, rate = draft.back, draft.rate
    for variant in draft.some("global", "private", "messages", "weighted output", "reading", "in the sum"):
        if variant == "global":
            draft.detour(f"(one<>)^2 | two[n % 2]<> | one() & two[n % 2]() & one() @ ({rate()}).{back()}")
        elif variant == "private":
            draft.detour(f"(new u, v @ 2)(u<> | ({rate()}).v<> | v() & u().{back()})", states=2)
        elif variant == "messages":
            joint = f"put(u) & put(v,w) @ ({rate()}).(v<> | w().u<>.{back()})"
            draft.detour(f"put<{draft.x}> | (new z) put<z,z> @ ({rate()}) | {joint}", states=2)
        elif variant == "weighted output":
            draft.summands.append(f"{draft.y}<> @ ({rate()}).{back()}")
        elif variant == "reading":
            draft.add_lamp()
            draft.detour(f"one<> @ (n + 1 + lit) | two[0]<> @ (1/3) | one() & two[0]() @ (1 + lit).{back()}")
        else:
            draft.statements.append("Source = left<>.Source + right<> @ (0.3).Source;")
            draft.beside += [] if "Source^2" in draft.beside else ["Source^2"]
            draft.summands.append(f"left() & right() @ ({rate()}).{back()}")
            draft.measures.append("throughput(left) + count(right?)")


@_form
def broadcasts(draft):
    back = draft.back
    for variant in draft.some("to the walk", "private", "with a name"):
        if variant == "to the walk":
            draft.statements.append("Sky = (0.5).broadcast shock<>.Sky;")
            draft.beside += [] if "Sky" in draft.beside else ["Sky"]
            draft.summands.append(f"if n % 3 then shock().{back()}")
            draft.measures.append("throughput(shock)")
        elif variant == "private":
            draft.detour(f"(new u, v)((1).broadcast u<> | (u().v<>)^2 | v() & v().{back()})")
        else:
            draft.detour(f"(news(u).u<>)^2 | (1).(new v) broadcast news<v>.v().v().{back()}")
