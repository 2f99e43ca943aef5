"""A random reaction network, read from SBML, must have the chain that its master equation has."""

import random
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import markovpi_eg
from generators.sbml_models import sbml, sides_of

_SPECIES, _TIME = "ABCD", 0.4


def check(seed):
    """No reaction adds to the number of molecules, nor does an event by itself, so the chain is finite."""
    choose = random.Random(seed)
    amounts = {name: choose.randint(3, 6) if seed % 4 == 3 else choose.randint(0, 4) for name in _SPECIES}
    reactions = [_reaction(choose) for _ in range(choose.randint(3, 7))]
    events = [_event(choose) for _ in range(choose.choice([0, 0, 1, 2]))]
    text = sbml(amounts, reactions, {"k": 1.5, "j": 0.25}, events)
    states, generator = _master_equation({**amounts, "k": 1.5, "j": 0.25}, reactions, events)
    means = expm_multiply(_TIME * generator.T, np.eye(1, len(states))[0]) @ np.array(states)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(text, format="sbml")
        for chain in (model.ctmc(), markovpi_eg.parse(model.convert().text).ctmc()):
            found = chain.transient([_TIME]).measures
            assert len(chain.states) == len(states), (reactions, events)
            assert [found[name][0] for name in _SPECIES] == pytest.approx(means[:4], rel=1e-8), (reactions, events)
    return "with events" if events else "without", len(states)


def _reaction(choose):
    reactants = choose.choices(_SPECIES, k=choose.choice([1, 1, 1, 2, 2, 3, 9]))
    products = choose.choices(_SPECIES, k=len(reactants) - (choose.random() < 0.2))
    falling = [f"({name} - {reactants[:at].count(name)})".replace(" - 0", "") for at, name in enumerate(reactants)]
    one, other = reactants[0], choose.choice(_SPECIES)
    laws = [" * ".join(["j", *falling[:3]]) + " / 2"] * 3 + [f"k * {one} / (2 + {other})", f"j * {one} * {other}", "k"]
    return f"{' + '.join(reactants)} -> {' + '.join(products)} @ {choose.choice(laws)}"


def _event(choose):
    one, other = choose.sample(_SPECIES, 2)
    changes = [{one: 0}, {one: f"{one} - 1"}, {one: f"min({one}, {other})"}, {"k": 0.5, "j": "min(k, 1)"}]
    changes += [{one: 0, other: 2}, {one: 0, other: f"{other} + 1"}]
    return f"{one} > {choose.choice([2, 3, f'{other} + 2'])}", choose.choice(changes)


def _master_equation(start, reactions, events):
    def value(formula, state):
        return eval(str(formula).strip(), {}, state)

    def settled(state, held):
        while (holds := [value(trigger, state) for trigger, _ in events]) != held:
            fired = [change for (_, change), now, before in zip(events, holds, held, strict=True) if now and not before]
            state, held = state | {name: value(new, state) for change in fired for name, new in change.items()}, holds
        return tuple(state.values())

    states = [settled(start, [False] * len(events))]
    numbers, entries, schemes = {states[0]: 0}, [(0, 0, 0.0)], [sides_of(text) for text in reactions]
    for source, values in enumerate(states):
        assert source < 100_000, "events that fire together have added molecules"
        state = dict(zip(start, values, strict=True))
        for reactants, products, law in schemes:
            after = dict(state)
            for name, count in reactants:
                after[name] -= count
            has_reactants = min(after.values()) >= 0
            for name, count in products:
                after[name] += count
            if has_reactants and (rate := value(law, state)):
                target = settled(after, [value(trigger, state) for trigger, _ in events])
                if numbers.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries += [(source, numbers[target], rate), (source, source, -rate)]
    rows, columns, rates = zip(*entries, strict=True)
    return states, sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
