"""The *soup* holds the components of a fragment while it steps. A step adds to them, and is then taken back."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import INPUT, JOINT
from markovpi_eg.kernel.fragments.layout import (
    COMPONENTS,
    GIVEN_COMPONENTS,
    GIVEN_NAMES,
    GIVEN_USES,
    LINKED,
    NAMES,
    SOUP_FULL,
    TOO_CROWDED,
    UNANSWERED,
    USES,
    Catalogue,
    Soup,
    Store,
)
from markovpi_eg.kernel.keys import intern, read
from markovpi_eg.kernel.packing import TOO_MANY, Integers


def empty(soup: Soup) -> None:
    registers = soup.registers
    registers[COMPONENTS] = registers[USES] = registers[NAMES] = registers[LINKED] = 0


def add_name(soup: Soup, rate: int, times: int) -> int:
    name: int = soup.registers[NAMES]
    if name == len(soup.names.rate):
        return SOUP_FULL
    soup.names.rate[name], soup.names.times[name], soup.names.first_use[name] = rate, times, -1
    soup.registers[NAMES] = name + 1
    return name


def add_component(catalogue: Catalogue, soup: Soup, kind: int, copies: int) -> int:
    """Returns its first use. The caller fills in the names, and then links it."""
    component, slots = soup.registers[COMPONENTS], catalogue.kinds.slots[kind]
    first: int = soup.registers[USES]
    if max(component + 1, first + slots) >= len(soup.uses.name):
        return SOUP_FULL
    soup.components.kind[component], soup.components.copies[component] = kind, copies
    soup.components.first_use[component], soup.components.orbit_size[component] = first, 1
    soup.registers[COMPONENTS], soup.registers[USES] = component + 1, first + slots
    return first


def unpack(catalogue: Catalogue, store: Store, soup: Soup, fragment: int) -> int:
    """Add a fragment, as `forms` has spelt it."""
    code, base, at = soup.code, soup.registers[NAMES], 0
    length = read(store.fragments, fragment, code)
    while at < length:
        kind, has_copies = code[at] >> 1, code[at] & 1
        first = add_component(catalogue, soup, kind, code[at + 1] if has_copies else 1)
        if first < 0:
            return first
        at += 1 + has_copies
        for use in range(first, first + catalogue.kinds.slots[kind]):
            soup.uses.name[use] = name = -1 - (code[at] >> 1) if code[at] & 1 else base + (code[at] >> 1)
            at += 1
            if name == soup.registers[NAMES]:
                if add_name(soup, code[at], 1) < 0:
                    return SOUP_FULL
                at += 1
    return 0


def name_of(catalogue: Catalogue, names: Integers, first: int, at: int) -> int:
    """What the operand at some place stands for, among the names from `first` on."""
    operand: int = catalogue.operands[at]
    return operand if operand < 0 else names[first + operand]


def instantiate(catalogue: Catalogue, soup: Soup, first_group: int, end_group: int, may_fold: bool) -> int:
    """Add groups, over the soup's arguments. With `may_fold`, copies that share no bound name are added once."""
    groups, parts, arguments = catalogue.groups, catalogue.parts, soup.arguments
    for group in range(first_group, end_group):
        copies, base = groups.copies[group], groups.base[group]
        if base + groups.binders[group] > len(arguments):
            return SOUP_FULL
        is_folded = may_fold and copies > 1 and not _shares_a_bound_name(catalogue, arguments, group)
        for _ in range(1 if is_folded else copies):
            for binder in range(groups.binders[group]):
                rate = catalogue.operands[groups.first_rate[group] + binder]
                arguments[base + binder] = add_name(soup, rate, copies if is_folded else 1)
                if arguments[base + binder] < 0:
                    return SOUP_FULL
            for part in range(groups.first_part[group], groups.end_part[group]):
                first = add_component(catalogue, soup, parts.kind[part], parts.copies[part])
                if first < 0:
                    return first
                for slot in range(catalogue.kinds.slots[parts.kind[part]]):
                    soup.uses.name[first + slot] = name_of(catalogue, arguments, 0, parts.first_operand[part] + slot)
    return 0


def continue_with(catalogue: Catalogue, store: Store, soup: Soup, kind: int, summand: int, may_fold: bool) -> int:
    """Add what follows a summand. The soup's arguments are the names in the slots, and then those received."""
    summands, first = catalogue.summands, soup.registers[COMPONENTS]
    status = instantiate(catalogue, soup, summands.first_group[summand], summands.end_group[summand], may_fold)
    if catalogue.kinds.node[kind] >= 0 or (INPUT <= summands.action[summand] <= JOINT and summands.arity[summand]):
        for component in range(first, soup.registers[COMPONENTS]):
            status = _specialise(catalogue, store, soup, component) if status >= 0 else status
    return status


def continue_copies(
    catalogue: Catalogue, store: Store, soup: Soup, kind: int, summand: int, may_fold: bool, copies: int
) -> int:
    """As `continue_with`, for several copies. Unless they make names, what follows is added once, and multiplied."""
    first, names = soup.registers[COMPONENTS], soup.registers[NAMES]
    status = continue_with(catalogue, store, soup, kind, summand, may_fold)
    if copies > 1 and soup.registers[NAMES] == names:
        for component in range(first, soup.registers[COMPONENTS]):
            if float(copies) * soup.components.copies[component] >= TOO_MANY:
                return TOO_CROWDED
            soup.components.copies[component] *= copies
        return status
    while copies > 1 and status >= 0:
        status, copies = continue_with(catalogue, store, soup, kind, summand, may_fold), copies - 1
    return status


def _shares_a_bound_name(catalogue: Catalogue, arguments: Integers, group: int) -> bool:
    for part in range(catalogue.groups.first_part[group], catalogue.groups.end_part[group]):
        first = catalogue.parts.first_operand[part]
        for at in range(first, first + catalogue.kinds.slots[catalogue.parts.kind[part]]):
            if 0 <= catalogue.operands[at] < catalogue.groups.base[group] and arguments[catalogue.operands[at]] >= 0:
                return True
    return False


def _specialise(catalogue: Catalogue, store: Store, soup: Soup, component: int) -> int:
    """A component that has received a global name, or one that it had, is of another kind, which Python looks up."""
    kind, first = soup.components.kind[component], soup.components.first_use[component]
    names, code, is_special = soup.uses.name, soup.code, False
    code[0], slots = kind, catalogue.kinds.slots[kind]
    for slot in range(slots):
        name, earliest = names[first + slot], 0
        while names[first + earliest] != name:
            earliest += 1
        is_global = name < 0 and catalogue.fixed.is_global[-1 - name] != 0
        code[1 + slot] = -2 * name - 1 if is_global else 2 * earliest
        is_special = is_special or is_global or earliest < slot
    if not is_special:
        return 0
    part = special_part(catalogue, store, code, 1 + slots)
    if part < 0:
        return part
    if catalogue.parts.copies[part] == 0:  # a mismatch has left nothing
        soup.components.copies[component] = 0
        return 0
    soup.components.kind[component] = kind = catalogue.parts.kind[part]
    for slot in range(catalogue.kinds.slots[kind]):
        code[slot] = name_of(catalogue, names, first, catalogue.parts.first_operand[part] + slot)
    for slot in range(catalogue.kinds.slots[kind]):
        names[first + slot] = code[slot]
    return 0


def special_part(catalogue: Catalogue, store: Store, key: Integers, length: int) -> int:
    """What the e-graph has said that a pattern is. Else it is left to be asked."""
    pattern = intern(store.patterns, key, length)
    if pattern < 0:
        return pattern
    part: int = catalogue.specials[pattern] if pattern < len(catalogue.specials) else 0
    return part if part else UNANSWERED


def arrange(catalogue: Catalogue, kind: int, values: Integers, first: int, spare: Integers) -> None:
    """Of all that a kind's symmetries make of the values in its slots, take the least."""
    kinds, cosets = catalogue.kinds, catalogue.cosets
    slots, coset = kinds.slots[kind], kinds.first_coset[kind]
    if coset == kinds.end_coset[kind]:
        role, base = catalogue.slots.role, kinds.first_slot[kind]
        for slot in range(slots):
            for other in range(slot + 1, slots):
                if values[first + other] < values[first + slot] and role[base + other] == role[base + slot]:
                    values[first + slot], values[first + other] = values[first + other], values[first + slot]
    while coset < kinds.end_coset[kind]:
        level, best = cosets.level[coset], cosets.first_operand[coset]
        while coset < kinds.end_coset[kind] and cosets.level[coset] == level:
            rival = cosets.first_operand[coset]
            if name_of(catalogue, values, first, rival + level) < name_of(catalogue, values, first, best + level):
                best = rival
            coset += 1
        for slot in range(slots):
            spare[slot] = name_of(catalogue, values, first, best + slot)
        for slot in range(slots):
            values[first + slot] = spare[slot]


def link(catalogue: Catalogue, soup: Soup, may_repeat: bool) -> None:
    """Enter the new components in the lists of their names. One that is there already gains their copies."""
    components, uses, first_use = soup.components, soup.uses, soup.names.first_use
    for component in range(soup.registers[LINKED], soup.registers[COMPONENTS]):
        kind, first = components.kind[component], components.first_use[component]
        if catalogue.kinds.is_symmetric[kind]:
            arrange(catalogue, kind, uses.name, first, soup.code)
        for slot in range(catalogue.kinds.slots[kind]):
            use = first + slot
            uses.owner[use], uses.role[use] = component, catalogue.slots.role[catalogue.kinds.first_slot[kind] + slot]
            if uses.name[use] >= 0:
                before, after = -1, first_use[uses.name[use]]
                while after >= 0 and uses.role[after] > uses.role[use]:
                    before, after = after, uses.next[after]
                uses.next[use] = after
                if before < 0:
                    first_use[uses.name[use]] = use
                else:
                    uses.next[before] = use
        if may_repeat:
            _merge(soup, component, catalogue.kinds.slots[kind])
    soup.registers[LINKED] = soup.registers[COMPONENTS]


def _merge(soup: Soup, component: int, slots: int) -> None:
    components, uses = soup.components, soup.uses
    first = newest = components.first_use[component]
    for use in range(first, first + slots):
        newest = use if uses.name[use] > uses.name[newest] else newest
    use = uses.next[newest] if slots and uses.name[newest] >= 0 else -1
    while use >= 0 and uses.role[use] == uses.role[newest]:
        other, difference = uses.owner[use], 0
        for slot in range(slots):
            difference |= uses.name[first + slot] ^ uses.name[components.first_use[other] + slot]
        if difference == 0:
            components.copies[component] += components.copies[other]
            components.copies[other] = 0
            return
        use = uses.next[use]


def keep(soup: Soup) -> None:
    """Make the soup as it is now the one that `take_back` returns to."""
    registers = soup.registers
    registers[GIVEN_COMPONENTS], registers[GIVEN_USES] = registers[COMPONENTS], registers[USES]
    registers[GIVEN_NAMES] = registers[NAMES]
    for component in range(registers[COMPONENTS]):
        soup.components.given_copies[component] = soup.components.copies[component]


def take_back(catalogue: Catalogue, soup: Soup) -> None:
    registers, components, uses, first_use = soup.registers, soup.components, soup.uses, soup.names.first_use
    for component in range(registers[LINKED] - 1, registers[GIVEN_COMPONENTS] - 1, -1):
        first = components.first_use[component]
        for use in range(first, first + catalogue.kinds.slots[components.kind[component]]):
            name = uses.name[use]
            if name >= 0 and first_use[name] == use:
                first_use[name] = uses.next[use]
            elif name >= 0:
                before = first_use[name]
                while uses.next[before] != use:
                    before = uses.next[before]
                uses.next[before] = uses.next[use]
    registers[COMPONENTS] = registers[LINKED] = registers[GIVEN_COMPONENTS]
    registers[USES], registers[NAMES] = registers[GIVEN_USES], registers[GIVEN_NAMES]
    for component in range(registers[COMPONENTS]):
        components.copies[component] = components.given_copies[component]
