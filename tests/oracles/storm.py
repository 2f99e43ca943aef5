"""Storm's answers about a random automaton, from a file that is written here."""

import re
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

from generators.automata import Automaton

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


def ask_storm(seed, has_choices, exact=False):
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    automaton = Automaton(seed, 6 + seed % 20, has_choices, has_cycles=False)
    optima = ("",) if automaton.is_timed.all() else ("min", "max")
    queries = [query.format(optimum) for query in _FOR_STORM for optimum in optima] + _FOR_STORM_ON_CHAINS * (
        not optima[0]
    )
    queries = [query for query in queries if not (exact and re.search(r"[UFC](<=|>=|\[)", query))]
    with tempfile.TemporaryDirectory() as folder:
        _write(automaton, path := Path(folder, "twin.drn"))
        twin = stormpy.build_model_from_drn[stormpy.Rational if exact else float](str(path))
    return automaton, {
        query: stormpy.model_checking(twin, stormpy.parse_property(query)).get_value(0) for query in queries
    }


def _fraction(share):
    return Fraction(share).limit_denominator(1000)


def _write(automaton, path):
    kind = "CTMC" if automaton.is_timed.all() else "Markov Automaton"
    lines, choices = [], 0
    for state, is_timed in enumerate(automaton.is_timed):
        rows = [row if row.any() else np.eye(automaton.size)[state] for row, _ in automaton.options(state)]
        # Only tangible states count.
        labels = ["init"] * (state == 0) + ["a"] * bool(automaton.measures["a"][state] or not is_timed)
        labels += ["b"] * bool(automaton.measures["b"][state] and is_timed)
        lines.append(
            f"state {state} !{rows[0].sum() * is_timed} [{automaton.measures['cost'][state]}] {' '.join(labels)}"
        )
        for number, row in enumerate(rows):
            shares = row if kind == "CTMC" else row / row.sum()
            lines += [f"\taction {number}", *[f"\t\t{end} : {_fraction(shares[end])}" for end in np.flatnonzero(row)]]
            choices += 1
    lines += [
        f"state {automaton.size} !1 [1] a b",
        "\taction 0",
        f"\t\t{automaton.size} : 1",
    ]  # so that each label exists
    sizes = f"@nr_states\n{automaton.size + 1}\n@nr_choices\n{choices + 1}"
    path.write_text("\n".join([f"@type: {kind}\n@parameters\n\n@reward_models\ncost", sizes, "@model", *lines, ""]))
