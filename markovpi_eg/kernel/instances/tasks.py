"""The loop that Python hands nodes to: it adds them, settles them, or signs them."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import TIMED
from markovpi_eg.kernel.instances.layout import (
    DEPTH,
    ENOUGH,
    EVALUATED,
    FAULTY,
    HAS_BINDERS,
    IS_COMPONENT,
    IS_LASTING,
    IS_OPEN,
    IS_SETTLED,
    IS_ZERO,
    MISMATCH,
    NEXT,
    ONLY_WAITS,
    PARALLEL,
    PART,
    SUMMAND,
    TASK,
    UNGUARDED,
    UNSEEN,
    WIDEST,
    Nodes,
)
from markovpi_eg.kernel.instances.machine import add_instance, evaluate, is_distinct
from markovpi_eg.kernel.instances.signatures import Screen, sign
from markovpi_eg.kernel.packing import DONE, KEYS, PAUSED, STORE_FULL, Integers
from markovpi_eg.language.limits import UNGUARDED_CALLS

RECURSIVE = DONE - 1  # what the loop returns if the calls that no prefix guards come round, or seem to have no end
SIGN, SETTLE = -1, 0  # any other job is the length of the keys that are to be added


def work_on(nodes: Nodes, screen: Screen, tasks: Integers, effort: Integers, job: int) -> int:
    """Settling goes on with the nodes from NEXT, until ENOUGH are evaluated or more than the WIDEST are waiting."""
    registers = nodes.registers
    while effort[0] >= 0:
        task, status = registers[TASK], 0
        if registers[DEPTH]:
            status = _settle(nodes, effort)
        elif task == len(tasks):
            waiting = nodes.keys.registers[KEYS] - registers[NEXT]
            if job != SETTLE or not 0 < waiting <= registers[WIDEST] or registers[EVALUATED] >= registers[ENOUGH]:
                return DONE
            nodes.stack[0], registers[DEPTH], registers[UNGUARDED] = registers[NEXT], 1, 0
            registers[NEXT] += 1
        elif job == SETTLE:
            nodes.stack[0], registers[DEPTH], registers[UNGUARDED], registers[TASK] = tasks[task], 1, 0, task + 1
        else:
            for position in range(job):
                nodes.code[position] = tasks[task + position]
            status = sign(nodes, screen, tasks[task], task) if job == SIGN else add_instance(nodes, job)
            registers[TASK] += abs(job) * int(status >= 0)
            effort[0] -= 20 + (20 * status if job == SIGN else 0)
        if status < 0:
            return status
    return PAUSED


def _settle(nodes: Nodes, effort: Integers) -> int:
    """One step of a search in depth through the calls that no prefix guards."""
    registers, records, stack = nodes.registers, nodes.records, nodes.stack
    node = stack[registers[DEPTH] - 1]
    first, end, flags = records.first_item[node], records.end_item[node], records.flags[node]
    effort[0] -= 2 + end - first
    if records.sort[node] == UNSEEN:
        status = evaluate(nodes, node, effort) if 2 * registers[UNGUARDED] < UNGUARDED_CALLS else RECURSIVE
        registers[EVALUATED] += int(status >= 0)
        registers[UNGUARDED] += int(status >= 0)
        return status
    if flags & IS_OPEN:
        records.flags[node] |= 0 if flags & IS_SETTLED else _flags(nodes, node)
        registers[DEPTH] -= 1
        return 0
    if registers[DEPTH] + end - first > len(stack):
        return STORE_FULL
    records.flags[node] |= IS_OPEN
    for item in range(first, end):
        child = nodes.items.child[item]
        if PART <= nodes.heads.form[nodes.items.head[item]] <= MISMATCH and not records.flags[child] & IS_SETTLED:
            if records.flags[child] & IS_OPEN:
                return RECURSIVE
            stack[registers[DEPTH]] = child
            registers[DEPTH] += 1
    return 0


def _flags(nodes: Nodes, node: int) -> int:
    """A sum of one call is no component: it is an alias."""
    records = nodes.records
    prefixes = parts = inherited = 0
    waits = 0 if records.sort[node] == FAULTY else ONLY_WAITS
    for item in range(records.first_item[node], records.end_item[node]):
        form = nodes.heads.form[nodes.items.head[item]]
        below = records.flags[nodes.items.child[item]] if form <= MISMATCH else 0
        waits = waits if form > MISMATCH and nodes.program.forms.label[form] == TIMED else 0
        if form < PART:
            inherited |= HAS_BINDERS
        elif form <= SUMMAND:
            parts, inherited = parts + int(not below & IS_ZERO), inherited | below & (HAS_BINDERS | IS_LASTING)
        else:
            prefixes += 1
            inherited |= IS_LASTING if form > MISMATCH else 0 if form == MISMATCH else below & IS_LASTING
    if records.sort[node] == FAULTY or is_distinct(nodes, node):
        return IS_SETTLED | IS_COMPONENT | IS_LASTING | waits
    if records.sort[node] != PARALLEL and 2 * prefixes + parts > 1:
        return IS_SETTLED | IS_COMPONENT | inherited & IS_LASTING | waits
    return IS_SETTLED | (inherited if parts else IS_ZERO)
