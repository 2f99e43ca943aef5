"""Random chains and Markov automata, written as models, and three independent ways to answer queries about them.

Those are: trying every scheduler that needs no memory; integrating the equations of optimality; and Storm, on a file
that is written here. `python tests/scheduled_models.py 2000` runs a long campaign; a second number is the first seed.
"""

import itertools
import math
import random
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components, shortest_path

import markovpi_eg
from differential import campaign
from markovpi_eg import InputError, TimeLockError


class Automaton:
    """A state has choices: whether an event happens, and weights by target. Those of a timed state are its delays."""

    def __init__(self, seed, size, has_choices=True, has_cycles=True):
        rng = random.Random(seed)
        self.size, self.is_timed = size, np.array([not has_choices or rng.random() < 0.55 for _ in range(size)])
        self.is_timed[-1] = True
        self.choices = []
        for state, is_timed in enumerate(self.is_timed):
            # Without cycles, a reduction leads to a timed state or a later one.
            ends = [end for end in range(size) if is_timed or has_cycles or self.is_timed[end] or end > state]
            count = rng.choice((0, 1, 1, 2, 2, 2, 3, 3) if is_timed else (1, 2, 2, 2, 3))
            widths = [1 if is_timed else rng.choice((1, 1, 2, 3)) for _ in range(count)]
            rows = [{rng.choice(ends): rng.choice((1, 1, 2, 3, 0.5)) for _ in range(width)} for width in widths]
            self.choices.append([(rng.random() < 0.2, row) for row in rows])
        columns = {"a": (0, 1, 1, 1, 1), "b": (0, 0, 0, 1), "cost": (0, 0, 1, 2.5), "net": (-2, 0, 1, 3)}
        self.measures = {name: np.array(rng.choices(its, k=size), float) for name, its in columns.items()}

    def text(self):
        def summand(is_timed, has_event, row):
            event = "event e." * has_event
            if is_timed:
                return "".join(f"({rate}).{event}S[{end}]" for end, rate in row.items())
            branches = ", ".join(f"{weight}: S[{end}]" for end, weight in row.items())
            return f"{event}{{{branches}}}" if len(row) > 1 else f"{event or 'tau.'}S[{next(iter(row))}]"

        def by_index(values):
            return "".join(f"if i == {state} then ({value}) else " for state, value in enumerate(values)) + "0"

        sums = [
            " + ".join(summand(is_timed, *choice) for choice in choices) or "0"
            for is_timed, choices in zip(self.is_timed, self.choices, strict=True)
        ]
        lines = [f"measure {name} = sum S[i]: {by_index(values)};" for name, values in self.measures.items()]
        return "\n".join(
            [f"S[i] = {by_index(sums)};", "init S[0];", *lines, "measure flow = cost + 2 * throughput(e);"]
        )

    def options(self, state):
        """Each as weights by target, and the events that it brings: rates, or else probabilities."""
        found = []
        for has_event, row in self.choices[state]:
            weights = np.bincount(list(row), list(row.values()), self.size)
            weights /= 1 if self.is_timed[state] else weights.sum()
            found.append((weights, has_event * weights.sum()))
        merged = sum((weights for weights, _ in found), np.zeros(self.size)), sum(events for _, events in found)
        return [merged] if self.is_timed[state] else found

    def chains(self):
        """For each scheduler that lets time pass: over the timed states, the start, the rates and the throughput."""
        timed, instant = self.is_timed, ~self.is_timed
        reached = np.isfinite(
            shortest_path(np.array([sum(w for w, _ in self.options(s)) for s in range(self.size)]))[0]
        )
        for chosen in itertools.product(*map(self.options, range(self.size))):
            weights, events = (np.array(its) for its in zip(*chosen, strict=True))
            weights *= reached[:, None]
            if not (np.isfinite(shortest_path(weights))[:, timed].any(axis=1) | ~reached).all():
                continue
            visits = np.linalg.inv(np.eye(instant.sum()) - weights[instant][:, instant])
            ends, counts = np.eye(self.size)[:, timed], np.zeros(self.size)
            ends[instant], counts[instant] = visits @ weights[instant][:, timed], visits @ events[instant]
            ends[ends < 1e-13] = 0
            yield ends[0], weights[timed] @ ends, events[timed] + weights[timed] @ counts

    def by_time(self, sign, final, rewards, is_moving, time):
        """The equations of optimality, integrated. The reductions must have no cycle."""
        options = [np.array([weights for weights, _ in self.options(state)]) for state in range(self.size)]
        rates = np.array([its[0] for its in options]) * (self.is_timed & is_moving)[:, None]

        def settled(values):
            values = values.copy()
            for state in np.flatnonzero(~self.is_timed)[::-1]:
                values[state] = sign * max(sign * options[state] @ values)
            return values

        def change(_, values):
            return rates @ settled(values) - rates.sum(axis=1) * values + rewards * self.is_timed

        return settled(solve_ivp(change, (0, time), final * 1.0, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1])

    def write_for_storm(self, path):
        kind = "CTMC" if self.is_timed.all() else "Markov Automaton"
        lines, choices = [], 0
        for state, is_timed in enumerate(self.is_timed):
            rows = [row if row.any() else np.eye(self.size)[state] for row, _ in self.options(state)]
            # Only tangible states count.
            labels = ["init"] * (state == 0) + ["a"] * bool(self.measures["a"][state] or not is_timed)
            labels += ["b"] * bool(self.measures["b"][state] and is_timed)
            lines.append(
                f"state {state} !{rows[0].sum() * is_timed} [{self.measures['cost'][state]}] {' '.join(labels)}"
            )
            for number, row in enumerate(rows):
                shares = row if kind == "CTMC" else row / row.sum()
                lines += [f"\taction {number}", *[f"\t\t{end} : {shares[end]}" for end in np.flatnonzero(row)]]
                choices += 1
        lines += [f"state {self.size} !1 [1] a b", "\taction 0", f"\t\t{self.size} : 1"]  # so that each label exists
        sizes = f"@nr_states\n{self.size + 1}\n@nr_choices\n{choices + 1}"
        path.write_text("\n".join([f"@type: {kind}\n@parameters\n\n@reward_models\ncost", sizes, "@model", *lines, ""]))


def _solved(rates, unknown, sources):
    """x = 0 outside `unknown`, and Qx + sources = 0 inside."""
    generator, values = rates - np.diag(rates.sum(axis=1)), np.zeros(len(rates))
    values[unknown] = np.linalg.solve(-generator[unknown][:, unknown], sources[unknown])
    return values


def _until(rates, stay, goal):
    rates = rates * (stay & ~goal)[:, None]
    hopeful = np.isfinite(shortest_path(rates))[:, goal].any(axis=1)
    return goal + _solved(rates, hopeful & ~goal, rates @ goal)


def _gathered(start, rates, goal, rewards):
    is_sure = _until(rates, ~goal, goal) > 1 - 1e-9
    return start @ _solved(rates, is_sure & ~goal, rewards) if is_sure[start > 0].all() else math.inf


def _average(start, rates, rewards):
    total, labels = 0, connected_components(rates > 0, connection="strong")[1]
    for members in (labels == label for label in set(labels)):
        if not rates[members][:, ~members].any():
            inner = rates[members][:, members]
            balance = np.vstack([(inner - np.diag(inner.sum(axis=1))).T, np.ones(len(inner))])
            shares = np.linalg.lstsq(balance, np.eye(len(inner) + 1)[-1])[0]
            total += start @ _until(rates, ~members, members) * (shares @ rewards[members])
    return total


def _of_one_chain(automaton, start, rates, events):
    a, b, cost, net = (values[automaton.is_timed] for values in automaton.measures.values())
    return {
        "P{}=? [ a U b ]": start @ _until(rates, a > 0, b > 0),
        "P{}=? [ G a ]": 1 - start @ _until(rates, a > 0, a == 0),
        "S{}=? [ a ]": _average(start, rates, a),
        "T{}=? [ F b ]": _gathered(start, rates, b > 0, np.ones(len(b))),
        'R{{"net"}}{}=? [ S ]': _average(start, rates, net),
        'R{{"flow"}}{}=? [ S ]': _average(start, rates, cost + 2 * events),
        'R{{"cost"}}{}=? [ F b ]': _gathered(start, rates, b > 0, cost),
        'R{{"flow"}}{}=? [ F b ]': _gathered(start, rates, b > 0, cost + 2 * events),
        'R{{"net"}}{}=? [ F b ]': _gathered(start, rates, b > 0, net),
    }


def _assert_answers(model, expected, slack, text, **options):
    """Each value lies within the bound, and the bound is small."""
    found = model.check(list(expected), **options)
    for query, value in expected.items():
        result, bound = found.results[query], found.error_bounds[query]
        is_near = result == value or abs(result - value) <= bound + slack * max(1, abs(value))
        assert is_near and bound <= 1e-6 * max(1, abs(value)), f"{query}: {result} ± {bound}, not {value}\n{text}"


def against_all_schedulers(seed):
    automaton = Automaton(seed, 3 + seed % 5)
    text, engine = automaton.text(), "canonical" if seed % 5 == 3 else "egraph"
    model, chains = markovpi_eg.parse(text), list(automaton.chains())
    # A scheduler knows the time, and so may choose otherwise at the start, where no event counts.
    starts = {start.round(12).tobytes(): start for start, _, _ in chains}
    rests = {rates.round(12).tobytes() + events.round(12).tobytes(): (rates, events) for _, rates, events in chains}
    answers = [_of_one_chain(automaton, start, *rest) for start in starts.values() for rest in rests.values()]
    if not answers:
        try:
            model.check("Pmin=? [ F b ]", engine=engine)
        except TimeLockError:
            return "time-lock"
        raise AssertionError(text)
    expected = {
        query.format(best.__name__): best(its[query] for its in answers) for query in answers[0] for best in (min, max)
    }
    # A probability of 0 or 1 is known for sure.
    for query, value in list(expected.items()):
        if query[0] in "PS":
            expected |= {query.replace("=?", ">0"): value > 1e-9, query.replace("=?", "<1"): value < 1 - 1e-9}
    refusable = {
        query: expected.pop(query) for query in list(expected) if "flow" in query or '"net"}min=? [ F' in query
    }
    _assert_answers(model, expected, 1e-11, text, engine=engine)
    for word, cause in (("flow", "without time passing"), ("net", "as long as it likes")):
        try:
            _assert_answers(model, {q: v for q, v in refusable.items() if word in q}, 1e-11, text, engine=engine)
        except InputError as error:
            assert cause in str(error), text
    return "choices" if len({round(its['R{{"net"}}{}=? [ S ]'], 9) for its in answers}) > 1 else "no difference"


def against_the_equations(seed):
    automaton, expected = Automaton(seed, 4 + seed % 6, has_cycles=False), {}
    a, b, cost, net = automaton.measures.values()
    nothing, anywhere, by_time = 0 * a, a > -1, automaton.by_time
    for optimum, sign in (("min", -1), ("max", 1)):
        until, always = by_time(sign, b, nothing, a > b, 1.5), by_time(sign, a, nothing, a > 0, 1.5)
        expected |= {
            f"P{optimum}=? [ a U<=1.5 b ]": until[0],
            f"P{optimum}=? [ a U[0.5,2] b ]": by_time(sign, until * a, nothing, a > 0, 0.5)[0],
            f"P{optimum}=? [ G<=1.5 a ]": always[0],
            f"P{optimum}=? [ G[0.5,2] a ]": by_time(sign, always, nothing, anywhere, 0.5)[0],
            f'R{{"net"}}{optimum}=? [ I=2 ]': by_time(sign, net, nothing, anywhere, 2)[0],
            f'R{{"cost"}}{optimum}=? [ C<=2 ]': by_time(sign, nothing, cost, anywhere, 2)[0],
        }
    _assert_answers(markovpi_eg.parse(automaton.text()), expected, 1e-9, automaton.text())


_FOR_STORM = [
    'P{0}=? [ "a" U "b" ]', 'P{0}=? [ F "b" ]', 'P{0}=? [ G "a" ]', 'P{0}=? [ F<=1.5 "b" ]', 'LRA{0}=? [ "a" ]',
    'T{0}=? [ F "b" ]', 'R{{"cost"}}{0}=? [ F "b" ]', 'R{{"cost"}}{0}=? [ LRA ]',
]  # fmt: skip
_FOR_STORM_ON_CHAINS = [
    'P=? [ "a" U<=1.5 "b" ]', 'P=? [ "a" U>=0.5 "b" ]', 'P=? [ "a" U[0.5,2] "b" ]', 'P=? [ F[1,1] "b" ]',
    'R{"cost"}=? [ C<=2 ]', 'LRA=? [ P>0.37 [ "a" U<=1 "b" ] ]', 'P=? [ F<=1 P<0.53 [ "a" U "b" ] ]',
    'P=? [ F LRA>0.71 [ "a" ] ]', 'P=? [ T<1.37 [ F "b" ] U R{"cost"}>1.13 [ C<=1 ] ]',
    'P=? [ F<=1 P>0.19 [ "a" U[0.5,1] "b" ] ]', 'LRA=? [ R{"cost"}<0.83 [ F "b" ] ]', 'P=? [ F P>=1 [ G "a" ] ]',
]  # fmt: skip


def ask_storm(seed, has_choices):
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    automaton = Automaton(seed, 6 + seed % 20, has_choices, has_cycles=False)
    optima = ("",) if automaton.is_timed.all() else ("min", "max")
    queries = [query.format(optimum) for query in _FOR_STORM for optimum in optima] + _FOR_STORM_ON_CHAINS * (
        not optima[0]
    )
    with tempfile.TemporaryDirectory() as folder:
        automaton.write_for_storm(path := Path(folder, "twin.drn"))
        twin = stormpy.build_model_from_drn(str(path))
    return automaton, {its: stormpy.model_checking(twin, stormpy.parse_property(its)).get_value(0) for its in queries}


def against_storm(seed, has_choices):
    automaton, expected = ask_storm(seed, has_choices)
    # Storm 2.0 can miss a deadline's optimum by 5e-3, as with seed 1128, where the equations agree with us to 1e-10.
    deadlines = {
        query: expected.pop(query) for query in list(expected) if "<=" in query and not automaton.is_timed.all()
    }
    for some, slack in ((expected, 1e-5), (deadlines, 1e-2))[: 1 + bool(deadlines)]:
        _assert_answers(markovpi_eg.parse(automaton.text()), some, slack, automaton.text())


def check(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        against_the_equations(seed)
        if is_answered := _storm_answers(seed):
            against_storm(seed, has_choices=seed % 2 == 0)
        return against_all_schedulers(seed) + ", no answer from Storm" * (not is_answered), 0


def _storm_answers(seed):
    """On some automata Storm 2.0 raises an error, or does not end."""
    code = f"import scheduled_models; scheduled_models.ask_storm({seed}, {seed % 2 == 0})"
    try:
        done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, timeout=15)
    except subprocess.TimeoutExpired:
        return False
    assert not done.returncode or b"InvalidArgumentException" in done.stderr, done.stderr
    return not done.returncode


if __name__ == "__main__":
    campaign(check)
