"""Reads a CTMC in Storm's direct encoding."""

from __future__ import annotations

import re
from array import array

import numpy as np

from markovpi_eg.errors import InputError
from markovpi_eg.formats.lines import bad_line, no_ctmc, number, read_text
from markovpi_eg.formats.rewards import unused_name
from markovpi_eg.formats.stored import ROUNDING, Floats, StoredChain, assembled, check_size, transitions_of
from markovpi_eg.runtime.files import FilePath

_STATE = re.compile(r"state\s+(\d+)(?:\s+!(\S+))?\s*(?:\[([^\]]*)\])?(.*)")
_ACTION = re.compile(r"action(?:\s+[^\s\[]+)?\s*(?:\[([^\]]*)\])?")


def read_chain(path: FilePath) -> StoredChain:
    head, start, body = read_text(path).partition("@model")
    fields = dict(re.findall(r"(?m)^[ \t]*@(\w+)(?::[ \t]*|[ \t]*\n)((?!\s*@).*)", re.sub(r"(?m)^\s*//.*\n", "", head)))
    kind, states = fields.get("type", "").strip(), fields.get("nr_states", "").strip()
    if not (start and kind and re.fullmatch("[0-9]{1,18}", states)):
        raise InputError(f"{path} is not in Storm's direct encoding: it needs `@type`, `@nr_states` and `@model`")
    if kind.upper() != "CTMC":
        raise no_ctmc(path, kind)
    if fields.get("parameters", "").strip():
        raise InputError(f"{path} has parameters, which is not supported. Export it with their values.")
    check_size(path, int(states))
    model = _Model()
    for index, line in enumerate(body.split("\n"), head.count("\n")):
        try:
            model.add(line.strip())
        except (ValueError, OverflowError):
            raise bad_line(path, index, line, "the next state, its one action, or `target : rate`") from None
    if len(model.exits) != int(states):
        raise InputError(f"{path} should have {int(states):,} states, but has {len(model.exits):,}")
    return model.chain(path, fields.get("reward_models", ""))


class _Model:
    def __init__(self) -> None:
        self.exits = array("d")  # as each state declares it, or NaN
        self._sources, self._targets, self._rates = array("q"), array("q"), array("d")
        self._labels: dict[str, list[int]] = {}
        self._rewards = array("q"), array("d")  # the states that have some, and all of theirs in a row
        self._step_rewards = array("q"), array("d")
        self._width, self._has_action = 0, False

    def add(self, line: str) -> None:
        state = len(self.exits) - 1
        if line[:1].isdigit() and self._has_action:
            target, rate = line.split(":")
            self._sources.append(state)
            self._targets.append(int(target))
            self._rates.append(number(rate.strip()))
        elif (found := _STATE.fullmatch(line)) and int(found[1]) == state + 1:
            self.exits.append(number(found[2]) if found[2] else np.nan)
            self._add_rewards(self._rewards, state + 1, found[3])
            for label in re.findall(r'"[^"]*"|\S+', found[4]):
                self._labels.setdefault(label.strip('"'), []).append(state + 1)
            self._has_action = False
        elif (found := _ACTION.fullmatch(line)) and state >= 0 and not self._has_action:
            self._add_rewards(self._step_rewards, state, found[1])
            self._has_action = True
        elif line and not line.startswith("//"):
            raise ValueError(line)

    def chain(self, path: FilePath, reward_names: str) -> StoredChain:
        states = len(self.exits)
        steps = transitions_of(path, states, self._sources, self._targets, self._rates)
        exits, declared = steps.by_source(steps.rates), np.asarray(self.exits)
        for state in np.flatnonzero(abs(exits - declared) > ROUNDING * (exits + declared))[:1]:
            cause = f"state {state} has the exit rate {declared[state]:.10g}, but its rates sum to {exits[state]:.10g}"
            raise InputError(f"{path} is no chain: {cause}")
        earnings, rewards = (
            self._table(self._rewards) + exits[:, None] * self._table(self._step_rewards),
            dict[str, Floats](),
        )
        for place, name in enumerate(self._names(path, reward_names)):
            rewards[unused_name(name or f"reward{place + 1}", rewards)] = earnings[:, place].copy()
        labels = {name: np.bincount(listed, minlength=states) > 0 for name, listed in self._labels.items()}
        return assembled(path, steps, labels, rewards)

    def _add_rewards(self, rewards: tuple[array[int], array[float]], state: int, listed: str | None) -> None:
        if values := [number(value.strip()) for value in listed.split(",")] if listed else []:
            if self._width not in (0, len(values)):
                raise ValueError(listed)
            self._width = len(values)
            rewards[0].append(state)
            rewards[1].extend(values)

    def _table(self, rewards: tuple[array[int], array[float]]) -> Floats:
        table = np.zeros((len(self.exits), self._width))
        table[np.asarray(rewards[0])] = np.reshape(rewards[1], (len(rewards[0]), self._width))
        return table

    def _names(self, path: FilePath, line: str) -> list[str]:
        """Storm puts a space after each, so one that has no name shows only as a further space."""
        names = line.split() if len(line.split()) == self._width else f"{line} ".split(" ")[: self._width]
        if len(names) != self._width or [*filter(None, names)] != line.split():
            raise InputError(f"{path} names {len(line.split())} reward models, but its states have {self._width}")
        return names
