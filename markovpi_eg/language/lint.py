"""Warnings about models that are legal, but likely not what was meant."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator

from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.resolution import NAMES_FIX, NameUses
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position

_BARS = str.maketrans("", "", "\u0304\u0305")


def name_warnings(definitions: Definitions) -> Iterator[str]:
    uses = definitions.uses
    yield from _hidden_globals(uses, definitions.statements)
    yield from _outputs_without_partner(uses)
    broadcast = {(channel.name, arity) for channel, arity in uses.broadcast_on}
    for channel, arity in uses.joined_on:
        if (channel.name, arity) in broadcast:
            cause = f"a joint or weighted input does not hear the broadcasts on `{channel.name}`"
            yield _at(channel.at, cause, "Only a plain input does.")
    for word in uses.number_and_channel:
        yield _at(word.at, f"`{word.text}` is both a number and a channel here, and the two are unrelated", NAMES_FIX)
    for event in uses.bound_events:
        cause = f"`{event.name}` is bound here, but an event is named as it is spelt"
        yield _at(event.at, cause, "To tell events apart, index them: `event served[i]`.")


def _hidden_globals(uses: NameUses, statements: lowered.Statements) -> Iterator[str]:
    for name in uses.restricted:
        if constant := uses.global_in_definitions.get(name.text):
            cause = f"this `new` hides the global channel `{name.text}`, but `{constant}` still uses the global one"
            yield _at(name.at, cause, f"To share the private name, pass it to `{constant}` as a parameter.")
        elif name.text in statements.channels:
            cause = f"this `new` hides the rated channel `{name.text}`, and does not take its rate"
            yield _at(name.at, cause, f"A private channel is rated by `(new {name.text} @ rate)`.")


def _outputs_without_partner(uses: NameUses) -> Iterator[str]:
    received: dict[str, set[int]] = {}
    sent: dict[str, list[tuple[Position, int]]] = {}
    for channel, arity in uses.received_on:
        received.setdefault(channel.name, set()).add(arity)
    for channel, arity in uses.sent_on:
        sent.setdefault(channel.name, []).append((channel.at, arity))
    for spelling, outputs in sent.items():
        if spelling in uses.passed:
            continue
        (at, arity), arities = outputs[0], received.get(spelling)
        bare = unicodedata.normalize("NFC", unicodedata.normalize("NFD", spelling).translate(_BARS))
        if arities and arities.isdisjoint(arity for _, arity in outputs):
            cause = f"`{spelling}` is sent on with arity {arity}, but only received with arity {min(arities)}"
            yield _at(at, cause, "An output and an input react only if they carry the same number of names.")
        elif not arities and bare != spelling:
            cause = f"nothing receives on `{spelling}`: the bar makes it another channel than `{bare}`"
            yield _at(at, cause, f"An output takes no bar: write `{bare}<...>`.")


def unused_definitions(statements: lowered.Statements) -> Iterator[str]:
    """A model need not use all that a library offers."""
    used = statements.constants_reached([statements.init, statements.reported], or_counted=True)
    for name, definition in statements.definitions.items():
        if name not in used and definition.name.at.source is statements.end.source:
            yield _at(definition.name.at, f"`{name}` is unused: `init` never leads to it", "")
    yield from _unmentioned_channels(statements, statements.reported)


def unmentioned_in(asked: list[syntax.Expression], statements: lowered.Statements) -> Iterator[str]:
    """For questions that do not stand in the model's text."""
    if any(isinstance(node, syntax.CountOffers | syntax.Throughput) for node in syntax.nodes(asked)):
        known = {*_unmentioned_channels(statements, statements.reported)}
        yield from (message for message in _unmentioned_channels(statements, asked) if message not in known)


def _unmentioned_channels(statements: lowered.Statements, reported: object) -> Iterator[str]:
    """A channel needs no declaration, so a misspelt one is caught only by its absence from the processes."""
    processes = list(syntax.nodes([statements.init, *statements.definitions.values()]))
    rated = [name for _, name, _ in statements.channels.values() if name.at.source is statements.end.source]
    named = [(syntax.Channel(at, name, []), "rated channel") for at, name in rated]
    for node in [*syntax.nodes(reported), *processes]:
        if isinstance(node, syntax.CountOffers | syntax.Throughput):
            named.append((node[1], "counted channel" if isinstance(node, syntax.CountOffers) else "event"))
    read = {id(channel) for channel, _ in named}
    mentioned = {(n.name, len(n.indices)) for n in processes if isinstance(n, syntax.Channel) and id(n) not in read}
    spellings = {name for name, _ in mentioned}
    for (at, name, indices, _), role in named:
        if name not in spellings:
            yield _at(at, f"no process mentions the {role} `{name}`", did_you_mean(name, spellings))
        elif role != "rated channel" and (name, len(indices)) not in mentioned:
            cause = f"no process mentions the {role} `{name}` with {'these' if indices else 'no'} indices"
            yield _at(at, cause, "Each is counted by itself. Add them up with `sum i in a..b: ...`.")


def _at(at: Position, cause: str, fix: str) -> str:
    return str(at.error(cause, fix))
