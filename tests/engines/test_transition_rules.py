"""Every transition rule does work: without it, a chain changes."""

import re

import pytest

import markovpi_eg
from egraph_rules import program
from markovpi_eg.kernel.instances import family
from support import ROOT

RULES = re.findall(
    r'(?m)^(; Whole fragments only.*\n)?\(rule (?:.*\n +)+:ruleset transitions :name "(.*)"\)',
    (ROOT / "egraph_rules" / "transitions.egg").read_text(encoding="utf-8"),
)
# One round takes every kind of step, so it comes to an end at the first that is missing.
ROUND = """
channel fast @ 2;
A[n] = (1).tau.event go.{1: B[n](a, b), 2: (3).B[n](a, b)};
B[n](x, y) = [x!=y] (1).C[n](x, y);
C[n](x, y) = [x!=y] fast<>.(1).(new r) call<r>.r().D[n];
D[n] = (1).l() & m().E[n];
E[n] = (1).broadcast all<>.heard().l() & m() @ (2).A[(n + 1) % 2];
Helper = l<>.Helper + m<>.Helper;
Partner = all().heard<>.Partner + fast().Partner + call(r).(1).r<>.Partner;
init A[0] | Partner | Helper^2 | (new p @ 1)(p<>.0 | p().0) | (new z)((1).(ping<z> | ping(w).(1).0 + z().0) | z().0);
"""


def chain_of(**options):
    chain = markovpi_eg.parse(ROUND).ctmc(**options)
    return len(chain.states), chain.transitions


def delete(monkeypatch, rule):
    commands = program.commands
    monkeypatch.setattr(
        program, "commands", lambda *laws: [command for command in commands(*laws) if f':name "{rule}")' not in command]
    )


def test_all_rules_are_found():
    assert len(RULES) == sum(":ruleset transitions" in command for command in program.commands())


@pytest.mark.parametrize("rule", [rule for is_for_fragments, rule in RULES if not is_for_fragments])
@pytest.mark.parametrize("few_instances", [family.FEW_INSTANCES, 0], ids=["shapes", "family"])
def test_the_default_engine_needs_the_rule(monkeypatch, rule, few_instances):
    monkeypatch.setattr(family, "FEW_INSTANCES", few_instances)
    delete(monkeypatch, rule)
    assert chain_of() < chain_of(engine="canonical")


@pytest.mark.parametrize("rule", [rule for is_for_fragments, rule in RULES if is_for_fragments])
def test_only_whole_fragments_need_the_rule(monkeypatch, rule):
    delete(monkeypatch, rule)
    assert chain_of() == (baseline := chain_of(engine="canonical"))
    if rule.startswith("ready"):
        assert chain_of(engine="saturation") < baseline
    else:  # The others build targets.
        with pytest.raises(AssertionError, match="without parts"):
            chain_of(engine="saturation")


@pytest.mark.parametrize("options", [{}, {"engine": "saturation"}])
@pytest.mark.parametrize("few_instances", [family.FEW_INSTANCES, 0])
def test_with_all_rules_the_chain_is_the_baselines(monkeypatch, options, few_instances):
    monkeypatch.setattr(family, "FEW_INSTANCES", few_instances)
    assert chain_of(**options) == chain_of(engine="canonical")
