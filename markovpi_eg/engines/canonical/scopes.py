"""Minimal scopes: the restricted form of Meyer ("A theory of structural stationarity in the pi-calculus", 2009).

That form leaves open which names of a fragment are bound outermost. Here the rarest kinds of name are, which depends
on the congruence class alone. What they hold together falls into smaller fragments, and equal ones are counted:
`(new s)(Server(s) | ((new r) Client(s,r))^10000)` keeps two binders however it is written.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

from markovpi_eg.engines.canonical.sites import Component, FlatScope, Part, fresh, renamed
from markovpi_eg.engines.interface import Budget
from markovpi_eg.language.terms import Local


def split(scope: FlatScope) -> list[tuple[Part, int]]:
    """The components that hold none of the bound names, and the groups that those names connect."""
    names: list[Local] = []
    parts: list[tuple[Part, int]] = []
    _gather(scope, names, parts)
    if not names:
        return parts
    holders: dict[Local, list[int]] = {name: [] for name in names}
    held = [[name for name in _free(part) if name in holders] for part, _ in parts]
    for position, bound in enumerate(held):
        for name in bound:
            holders[name].append(position)
    pieces: list[tuple[Part, int]] = []
    seen: set[int] = set()
    for start, entry in enumerate(parts):
        if not held[start]:
            pieces.append(entry)
        elif start not in seen:
            group, reached = FlatScope([], []), [start]
            for position in reached:
                if position not in seen:
                    seen.add(position)
                    group.parts.append(parts[position])
                    for name in held[position]:
                        if name in holders:
                            group.names.append(name)
                            reached += holders.pop(name)
            pieces.append((group, 1))
    return pieces


def nest(group: FlatScope, budget: Budget) -> FlatScope:
    """A group from `split`, with just its outermost names bound at the top and its parts split."""
    if len(group.names) == 1 and all(isinstance(part, Component) for part, _ in group.parts):
        return group
    frequencies = _frequencies(group)
    for threshold in sorted(set(frequencies.values())):
        outer: list[Local] = []
        rest = FlatScope([], [])
        rare = {name for name, frequency in frequencies.items() if frequency <= threshold}
        _hoist(group, rare, {}, outer, rest, budget)
        pieces = split(rest)
        # A single inner group gains nothing, and would peel a chain one link at a time.
        if sum([copies for piece, copies in pieces if isinstance(piece, FlatScope)]) != 1:
            break
    return FlatScope(outer, pieces)


def _gather(scope: FlatScope, names: list[Local], parts: list[tuple[Part, int]]) -> None:
    names += scope.names
    for part, copies in scope.parts:
        if isinstance(part, Component):
            parts.append((part, copies))
        elif copies == 1:
            _gather(part, names, parts)
        else:
            parts += [(piece, copies * count) for piece, count in split(part)]


def _free(part: Part) -> list[Local]:
    if isinstance(part, Component):
        return list(part.names)
    bound = set(part.names)
    return list({name: None for inner, _ in part.parts for name in _free(inner) if name not in bound})


def _frequencies(group: FlatScope) -> dict[Local, int]:
    """For each bound name, how many names would occur just as it does if all copies were written out."""
    weights: dict[Local, int] = {}
    roles: dict[Local, dict[tuple[int, int], int]] = {}
    parts: list[tuple[Part, int]] = [(group, 1)]
    for part, weight in parts:
        if isinstance(part, FlatScope):
            for name in part.names:
                weights[name], roles[name] = weight, {}
            parts += [(inner, weight * copies) for inner, copies in part.parts]
            continue
        form, names = part.atom
        for name, orbit in zip(names, form.symmetry.orbits, strict=True):
            if name in roles:
                role = form.number, orbit
                roles[name][role] = roles[name].get(role, 0) + weight // weights[name]
    kinds = {name: (name.rate, frozenset(played.items())) for name, played in roles.items()}
    totals: Counter[Hashable] = Counter()
    for name, kind in kinds.items():
        totals[kind] += weights[name]
    return {name: totals[kind] for name, kind in kinds.items()}


def _hoist(
    scope: FlatScope,
    rare: set[Local],
    renaming: dict[Local, Local],
    outer: list[Local],
    rest: FlatScope,
    budget: Budget,
) -> None:
    """Move the rare names to `outer` and all else to `rest`, writing out the copies that bind a rare name."""
    for name in scope.names:
        (outer if name in rare else rest.names).append(renaming.get(name, name))
    for part, copies in scope.parts:
        if isinstance(part, FlatScope) and _binds_any(part, rare):
            budget.spend(copies * len(part.parts))
            for _ in range(copies):
                _hoist(part, rare, renaming | {name: fresh(name) for name in part.names}, outer, rest, budget)
        else:
            rest.parts.append((renamed(part, renaming) if renaming else part, copies))


def _binds_any(scope: FlatScope, names: set[Local]) -> bool:
    inside = [_binds_any(part, names) for part, _ in scope.parts if isinstance(part, FlatScope)]
    return any(inside) or not names.isdisjoint(scope.names)
