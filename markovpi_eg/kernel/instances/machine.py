"""Runs the instructions of a definition for one instance, and stores its items and its inline nodes.

It can stop before any instruction, and go on from there. Inline terms that are equal letter for letter are one node.
"""

from __future__ import annotations

from markovpi_eg.kernel.bytecode import FAIL, FAILED, JUMP_ABOVE, LARGEST_ERROR, execute
from markovpi_eg.kernel.instances.layout import (
    AT,
    BIND,
    CALL,
    CHANNEL,
    CLOSE_COPIES,
    CLOSE_PREFIX,
    CLOSE_SCOPE,
    CLOSE_SUM,
    CLOSE_TEST,
    END,
    INLINE,
    ITEMS,
    ITEMS_BEFORE,
    MARKS,
    MISMATCH,
    NODES_BEFORE,
    OPEN,
    PARALLEL,
    PART,
    PENDING,
    PENDING_NAMES,
    RATE,
    STEPS,
    SUM,
    SUMMAND,
    SUMMAND_CALL,
    TESTED,
    UNSEEN,
    Nodes,
)
from markovpi_eg.kernel.keys import drop_newest, intern, natural, read, signed
from markovpi_eg.kernel.packing import HARD, KEYS, LOW_62, MISSING, ODD, PAUSED, STORE_FULL, Integers
from markovpi_eg.kernel.rates import DEFERRED, FRACTION
from markovpi_eg.language.limits import COPIES, RANGE_STEPS


def mixed(value: int) -> int:
    value = ((value & LOW_62) + 1) * ODD & LOW_62
    value = (value ^ value >> 31) * ODD & LOW_62
    return value ^ value >> 29


def evaluate(nodes: Nodes, node: int, effort: Integers) -> int:
    """MISSING says that the machine cannot carry out its next instruction."""
    registers, instructions, numbers = nodes.registers, nodes.program.instructions, nodes.program.numbers
    if registers[AT] < 0:
        for position in range(read(nodes.keys, node, nodes.code) - 1):
            numbers.exact.numerator[position] = signed(nodes.code[1 + position])
        begin(nodes, nodes.program.constants.start[nodes.records.constant[node]])
    at, left_over = registers[AT], effort[0]
    while True:
        operation, following = instructions.operation[at], at + 1
        target, left, right = instructions.target[at], instructions.left[at], instructions.right[at]
        if operation == JUMP_ABOVE and (left_over < 0 or registers[STEPS] > RANGE_STEPS):
            status = PAUSED if left_over < 0 else MISSING
        elif operation <= FAIL:
            following = execute(instructions, numbers, at)
            status = MISSING if following == FAILED else 0
            registers[STEPS] += int(operation == JUMP_ABOVE)
        elif operation <= CHANNEL:
            status = _rate(nodes, target, left, right) if operation == RATE else _channel(nodes, target, left, right)
        else:
            status = _build(nodes, node, operation, target, left, right) if _has_room(nodes) else STORE_FULL
            left_over -= 10
        if status < 0 or operation == END:
            registers[AT], effort[0] = at if status < 0 else -1, left_over
            return min(status, 0)
        at, left_over = following, left_over - 1


def begin(nodes: Nodes, start: int) -> None:
    registers = nodes.registers
    registers[AT] = start
    registers[STEPS] = registers[MARKS] = registers[PENDING] = registers[PENDING_NAMES] = 0
    registers[NODES_BEFORE], registers[ITEMS_BEFORE] = nodes.keys.registers[KEYS], registers[ITEMS]


def abandon(nodes: Nodes) -> None:
    """Take an evaluation back. What a faulty instance has called so far is not called, and may lead on without end."""
    registers, records = nodes.registers, nodes.records
    for called in range(registers[NODES_BEFORE], nodes.keys.registers[KEYS]):
        records.sort[called], records.first_item[called], records.end_item[called] = UNSEEN, 0, 0
    drop_newest(nodes.keys, registers[NODES_BEFORE])
    registers[AT], registers[ITEMS] = -1, registers[ITEMS_BEFORE]


def add_instance(nodes: Nodes, length: int) -> int:
    """The node whose key is in `code`."""
    count = nodes.keys.registers[KEYS]
    node = intern(nodes.keys, nodes.code, length) if count < len(nodes.records.sort) else STORE_FULL
    if node == count:
        nodes.records.constant[node] = constant = nodes.code[0] - 1
        nodes.records.slots[node] = nodes.program.constants.parameters[constant]
    return node


def is_distinct(nodes: Nodes, node: int) -> bool:
    constant = nodes.records.constant[node]
    return bool(constant != INLINE and nodes.program.constants.is_distinct[constant])


def _has_room(nodes: Nodes) -> bool:
    """For any one instruction. `pending_names` is as long as `code`, and both have room for the longest list."""
    registers, heads = nodes.registers, nodes.head_keys.registers[KEYS]
    pending, names = registers[PENDING], registers[PENDING_NAMES]
    return bool(
        2 * (3 * pending + names + 4) < len(nodes.code)
        and pending + 1 < len(nodes.pending.form)
        and registers[MARKS] < len(nodes.marks.first)
        and registers[ITEMS] + pending < len(nodes.items.head)
        and nodes.keys.registers[KEYS] < len(nodes.records.sort)
        and heads + pending + 1 < len(nodes.heads.form)
        and nodes.heads.first_name[heads] + names < len(nodes.head_names)
    )


def _rate(nodes: Nodes, target: int, value: int, site: int) -> int:
    """Number the rate in a register. With no register, or one that is not exact, it is deferred to its site."""
    numbers, rates, code = nodes.program.numbers, nodes.rates, nodes.code
    is_exact = value >= 0 and numbers.exact.denominator[value] != 0
    if value >= 0 and (numbers.exact.numerator[value] < 0 or not (is_exact or numbers.error[value] <= LARGEST_ERROR)):
        return MISSING
    if not is_exact and site < 0:
        return MISSING
    count = rates.keys.registers[KEYS]
    if count >= len(rates.site):
        return STORE_FULL
    if is_exact:
        code[0], code[1], code[2] = FRACTION, numbers.exact.numerator[value], numbers.exact.denominator[value]
    numbers.exact.numerator[target] = number = intern(
        rates.keys, code, 3 if is_exact else _spell(nodes, DEFERRED, site)
    )
    numbers.exact.denominator[target] = 1
    if number == count and is_exact:
        rates.exact.numerator[number], rates.exact.denominator[number] = code[1], code[2]
    elif number == count:
        rates.site[number], rates.floats[number] = code[1] >> 1, numbers.rounded[value] if value >= 0 else 1.0
    return number


def _channel(nodes: Nodes, target: int, indices: int, spelling: int) -> int:
    """The name of a global channel is even if the channel can be passed."""
    number = intern(nodes.channels, nodes.code, _spell(nodes, spelling, indices))
    nodes.program.numbers.exact.numerator[target] = -1 - 2 * number - (spelling & 1)
    return number


def _spell(nodes: Nodes, first: int, indices: int) -> int:
    lists, code = nodes.program.lists, nodes.code
    code[0], length = first, 1 + lists[indices]
    for position in range(1, length):
        code[position] = natural(nodes.program.numbers.exact.numerator[lists[indices + position]])
    return int(length)


def _build(nodes: Nodes, node: int, operation: int, target: int, left: int, right: int) -> int:
    registers, pending, values = nodes.registers, nodes.pending, nodes.program.numbers.exact.numerator
    top, mark = registers[PENDING], registers[MARKS] - 1
    if operation == OPEN:
        nodes.marks.first[mark + 1], nodes.marks.names_in_scope[mark + 1], registers[MARKS] = top, left, mark + 2
        return 0
    if operation in (CALL, SUMMAND_CALL):
        child = add_instance(nodes, _spell(nodes, target + 1, left))
        if child >= 0:
            _push(nodes, PART if operation == CALL else SUMMAND, 0, child)
            pending.arguments[top] = _push_names(nodes, right)
        return child
    if operation == BIND:
        _push(nodes, target, values[left], 0)
        return 0
    first, status = nodes.marks.first[mark], 0
    is_one_part = top == first + 1 and PART <= pending.form[first] <= SUMMAND and pending.copies[first] == 1
    if operation == END:
        return _store(nodes, node, target, first, nodes.marks.names_in_scope[mark])
    lists = nodes.program.lists
    if operation == CLOSE_TEST and values[lists[right + 1]] == values[lists[right + 2]]:
        # By the law `match`, the summands stay as they are, or else they all go.
        if target == MISMATCH and top > first:
            registers[PENDING], registers[PENDING_NAMES] = first, pending.first_name[first]
        registers[MARKS] = mark
        return 0
    if operation == CLOSE_COPIES:
        status = _multiply(nodes, first, values[left])
    elif operation == CLOSE_SCOPE or not (is_one_part or (operation == CLOSE_SUM and top == first)):
        sort = SUM if operation == CLOSE_SUM else TESTED if operation == CLOSE_TEST else PARALLEL
        status = _store(nodes, -1, sort, first, nodes.marks.names_in_scope[mark])
    if status >= 0:
        registers[MARKS] = mark
        if operation in (CLOSE_PREFIX, CLOSE_TEST):
            pending.form[first], pending.rate[first] = target, values[left]
            _push_names(nodes, right)
    return status


def _push(nodes: Nodes, form: int, rate: int, child: int) -> None:
    pending, top = nodes.pending, nodes.registers[PENDING]
    pending.form[top], pending.rate[top], pending.child[top] = form, rate, child
    pending.copies[top], pending.arguments[top], pending.first_name[top] = 1, 0, nodes.registers[PENDING_NAMES]
    nodes.registers[PENDING] = top + 1


def _push_names(nodes: Nodes, names: int) -> int:
    lists, first = nodes.program.lists, nodes.registers[PENDING_NAMES]
    count: int = lists[names]
    for position in range(count):
        nodes.pending_names[first + position] = nodes.program.numbers.exact.numerator[lists[names + 1 + position]]
    nodes.registers[PENDING_NAMES] = first + count
    return count


def _multiply(nodes: Nodes, first: int, copies: int) -> int:
    if copies < 0 or copies > COPIES:
        return MISSING
    for item in range(first, nodes.registers[PENDING]):
        if float(copies) * nodes.pending.copies[item] > COPIES:
            return HARD
        nodes.pending.copies[item] *= copies
    return 0


def _store(nodes: Nodes, instance: int, sort: int, first: int, in_scope: int) -> int:
    """Make a node of the pending items from `first` on: the instance, or with -1 a part that takes their place."""
    registers, pending, items, code = nodes.registers, nodes.pending, nodes.items, nodes.code
    start, count = registers[ITEMS], registers[PENDING] - first
    pending.first_name[first + count] = registers[PENDING_NAMES]
    slots = 0 if instance < 0 else in_scope
    for depth in range(in_scope):
        nodes.slot_of[depth] = -1 if instance < 0 else depth
    for at in range(pending.first_name[first], registers[PENDING_NAMES]):
        depth = nodes.pending_names[at]
        if 0 <= depth < in_scope and nodes.slot_of[depth] < 0:
            nodes.slot_of[depth], slots = slots, slots + 1
    for offset in range(count):
        items.head[start + offset] = head = _head(nodes, first + offset, in_scope, slots)
        items.rate[start + offset], items.child[start + offset] = (
            pending.rate[first + offset],
            pending.child[first + offset],
        )
        if head < 0:
            return head
    node = known = instance
    if instance < 0:
        known, code[0], code[1], code[2] = nodes.keys.registers[KEYS], 0, sort, slots
        for item in range(start, start + count):
            at = 3 * (1 + item - start)
            code[at], code[at + 1], code[at + 2] = items.head[item], items.rate[item], items.child[item]
        node = intern(nodes.keys, code, 3 * (1 + count))
        if node < 0:
            return node
        nodes.records.constant[node] = INLINE
        _replace(nodes, first, node, in_scope, slots)
    if node == known:
        nodes.records.sort[node], nodes.records.slots[node] = sort, slots
        nodes.records.first_item[node], nodes.records.end_item[node], registers[ITEMS] = (
            start,
            start + count,
            start + count,
        )
    return 0


def _replace(nodes: Nodes, first: int, node: int, in_scope: int, slots: int) -> None:
    names = nodes.pending.first_name[first]
    nodes.registers[PENDING], nodes.registers[PENDING_NAMES] = first, names
    _push(nodes, PART, 0, node)
    for depth in range(in_scope):
        if nodes.slot_of[depth] >= 0:
            nodes.pending_names[names + nodes.slot_of[depth]] = depth
    nodes.pending.arguments[first], nodes.registers[PENDING_NAMES] = slots, names + slots


def _head(nodes: Nodes, item: int, in_scope: int, slots: int) -> int:
    pending, heads, code = nodes.pending, nodes.heads, nodes.code
    form, first, arguments = pending.form[item], pending.first_name[item], pending.arguments[item]
    names, bare_heads = pending.first_name[item + 1] - first, nodes.program.forms.bare_head
    is_bare = names == 0 and form > MISMATCH and pending.copies[item] == 1
    if is_bare and bare_heads[form]:
        return int(bare_heads[form]) - 1
    code[0], code[1], code[2] = natural(form), pending.copies[item], arguments
    count = nodes.head_keys.registers[KEYS]
    start = heads.first_name[count]
    for position in range(names):
        name = nodes.pending_names[first + position]
        name = name if name < 0 else nodes.slot_of[name] if name < in_scope else slots + name - in_scope
        nodes.head_names[start + position], code[3 + position] = name, natural(name)
    head = intern(nodes.head_keys, code, 3 + names)
    if head == count:
        heads.form[head], heads.copies[head], heads.arguments[head] = form, pending.copies[item], arguments
        heads.first_name[head + 1], signature = start + names, 0
        for at in range(start + arguments, start + names):
            name = nodes.head_names[at]
            signature = signature + mixed(-name if name < 0 and name & 1 else 0) & LOW_62
        heads.signature[head] = signature
        if is_bare:
            bare_heads[form] = head + 1
    return head
