"""The stack of *events*: the steps that a packed state can take.

An event has any number of *actors*. Each is some copies of a fragment, which all make one move. In
{`a<>.P` x 2, `a().Q`}, the one event has the actors (`a<>.P`, its output) and (`a().Q`, its input), and the weight 2.
The first actor is one copy. Its move has the event's port, and says what sort of step this is.
"""

from __future__ import annotations

from markovpi_eg.kernel.packing import MISSING, REQUESTED, SCRATCH_FULL, Events, Scratch

NO_MOVE = -1  # of an actor whose result is part of the first one's


def push_event(events: Events, top: int, weight: float, fragment: int, move: int) -> int:
    """Push an event with its first actor. Returns the new top, or the status that the top already is."""
    if top < 0:
        return top
    actor = events.first_actor[top]
    if actor + 1 >= len(events.fragment):
        return SCRATCH_FULL
    events.fragment[actor], events.move[actor] = fragment, move
    events.weight[top], events.first_actor[top + 1] = weight, actor + 1
    return top + 1


def add_actor(events: Events, top: int, fragment: int, move: int, copies: int) -> int:
    """Add one to the last event. Returns the top, or a status."""
    if top < 0:
        return top
    actor = events.first_actor[top]
    if actor + 1 >= len(events.fragment):
        return SCRATCH_FULL
    events.fragment[actor], events.move[actor], events.copies[actor] = fragment, move, copies
    events.first_actor[top] = actor + 1
    return top


def first_fragment(events: Events, event: int) -> int:
    return int(events.fragment[events.first_actor[event]])


def first_move(events: Events, event: int) -> int:
    return int(events.move[events.first_actor[event]])


def request(scratch: Scratch, key: int) -> int:
    """Ask Python for the moves of a fragment, or of a meeting."""
    if scratch.registers[REQUESTED] < len(scratch.requests):
        scratch.requests[scratch.registers[REQUESTED]] = key
        scratch.registers[REQUESTED] += 1
    return MISSING
