"""Permutation groups, as stabiliser chains (Schreier-Sims, after Knuth, "Efficient representation of perm groups")."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from math import factorial, prod
from typing import TypeVar

Permutation = tuple[int, ...]
Pair = tuple[int, int]

_Item = TypeVar("_Item", bound=Hashable)


def permuted(items: Sequence[_Item], permutation: Iterable[int]) -> tuple[_Item, ...]:
    return tuple([items[position] for position in permutation])


def permutation_between(before: Sequence[_Item], after: Iterable[_Item]) -> Permutation:
    """The `p` for which `permuted(before, p) == after`."""
    positions = {item: position for position, item in enumerate(before)}
    return tuple([positions[item] for item in after])


def inverse(permutation: Permutation) -> Permutation:
    return permutation_between(permutation, range(len(permutation)))


class PermutationGroup:
    """The ways to permute the names of a term that leave it in its class."""

    def __init__(self, size: int, generators: Iterable[Permutation] = ()) -> None:
        self._identity = tuple(range(size))
        self.generators = [generator for generator in dict.fromkeys(generators) if generator != self._identity]
        self.orbits = _orbits(size, self.generators)  # for each position, the least one that it can move to
        swaps = [generator for generator in self.generators if sum(i != j for i, j in enumerate(generator)) == 2]
        # The usual group permutes each orbit in every way. It needs no chain, however large it is.
        self.is_full = _orbits(size, swaps) == self.orbits
        if not self.is_full:
            self._cosets = [{level: self._identity} for level in range(size)]
            self._strong: list[list[Permutation]] = [[] for _ in range(size)]
            for generator in self.generators:
                self._extend(0, generator)
            self.is_full = prod(map(len, self._cosets)) == prod(map(factorial, Counter(self.orbits).values()))

    def __contains__(self, permutation: Permutation) -> bool:
        return self.least(permutation) == self._identity

    def least(self, values: tuple[int, ...]) -> tuple[int, ...]:
        """The lexicographically least rearrangement of distinct values."""
        if not self.generators:
            return values
        if self.is_full:
            stacks: dict[int, list[int]] = {}
            for value, orbit in sorted(zip(values, self.orbits, strict=True), reverse=True):
                stacks.setdefault(orbit, []).append(value)
            return tuple([stacks[orbit].pop() for orbit in self.orbits])
        for cosets in self._cosets:
            if len(cosets) > 1:
                values = permuted(values, cosets[min(cosets, key=values.__getitem__)])
        return values

    @cached_property
    def orbitals(self) -> list[list[Pair]]:
        """The orbits on pairs of positions. Between two orbits the largest is left out, as the others imply it."""
        if self.is_full:
            return []
        moved = [i for i in self._identity if any(generator[i] != i for generator in self.generators)]
        families: dict[Pair, list[list[Pair]]] = {}
        seen: set[Pair] = set()
        for start in ((i, j) for i in moved for j in moved if i != j):
            if start in seen:
                continue
            seen.add(start)
            orbital = [start]
            for i, j in orbital:
                for generator in self.generators:
                    if (image := (generator[i], generator[j])) not in seen:
                        seen.add(image)
                        orbital.append(image)
            families.setdefault((self.orbits[start[0]], self.orbits[start[1]]), []).append(orbital)
        return [orbital for family in families.values() for orbital in sorted(family, key=len)[:-1]]

    def _extend(self, level: int, generator: Permutation) -> None:
        """Add a permutation that fixes every position before `level`."""
        if self._sifts(level, generator):
            return
        cosets, strong = self._cosets[level], self._strong[level]
        strong.append(generator)
        products = [permuted(generator, coset) for coset in cosets.values()]
        for product in products:
            if known := cosets.get(product[level]):
                self._extend(level + 1, permutation_between(known, product))
            else:
                cosets[product[level]] = product
                products += [permuted(other, product) for other in strong]

    def _sifts(self, level: int, permutation: Permutation) -> bool:
        for position in self._identity[level:]:
            if (image := permutation[position]) != position:
                if image not in self._cosets[position]:
                    return False
                permutation = permutation_between(self._cosets[position][image], permutation)
        return True


def _orbits(size: int, generators: list[Permutation]) -> tuple[int, ...]:
    least: dict[int, int] = {}
    for start in range(size):
        reached = [start]
        for position in reached:
            if position not in least:
                least[position] = start
                reached += [generator[position] for generator in generators if generator[position] != position]
    return tuple([least[position] for position in range(size)])
