"""The Unified Markov Binary format (github.com/pmc-tools/umb): a tar archive of an index in JSON, and of plain arrays.

Its library `umbi` takes each number through Python, which is many times slower than building the chain.
"""

from __future__ import annotations

import io
import json
import tarfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.errors import InputError
from markovpi_eg.formats.lines import no_ctmc, reading
from markovpi_eg.formats.rewards import labels_of, rewards_of, unused_name, with_ascii_twins
from markovpi_eg.formats.stored import ROUNDING, Floats, StoredChain, Transitions, assembled, check_size, transitions_of
from markovpi_eg.runtime.files import FilePath, whole_file
from markovpi_eg.statespace.chain_data import ChainData

_VERSION = 1
_DOUBLE, _BOOL = {"type": "double", "size": 64}, {"type": "bool", "size": 1}
_LARGEST_INDEX = 16_000_000  # bytes


def write_chain(path: FilePath, data: ChainData) -> None:
    """As in `.drn`, a state with no way out has a self-loop of rate 1."""
    rows = np.repeat(np.arange(data.states), np.diff(data.indptr))
    is_step = (rows != data.indices) & (data.rates != 0)
    sources, exits = rows[is_step], np.bincount(rows[is_step], data.rates[is_step], data.states)
    stuck = np.flatnonzero(exits == 0)
    places, branches = np.searchsorted(sources, stuck), np.maximum(np.bincount(sources, minlength=data.states), 1)
    labels = labels_of(data.initial > 0, data.deadlocks, data.measures)
    files: dict[str, NDArray[Any]] = {
        "state-is-initial.bin": _bits(labels.pop("init")),
        "state-to-exit-rate.bin": np.where(exits == 0, 1, exits).astype("<f8"),
        "choice-to-branches.bin": np.concatenate([[0], np.cumsum(branches)]).astype("<u8"),
        "branch-to-target.bin": np.insert(data.indices[is_step], places, stuck).astype("<u8"),
        "branch-to-probability.bin": np.insert(data.rates[is_step] / exits[sources], places, 1).astype("<f8"),
    }
    annotations: dict[str, dict[str, object]] = {}
    for group, kind, columns in (
        ("rewards", _DOUBLE, with_ascii_twins(rewards_of(path, data))),
        ("aps", _BOOL, labels),
    ):
        for place, (name, values) in enumerate(columns.items()):
            identifier = f"{group}-{place:0{len(str(len(columns)))}}"
            annotations.setdefault(group, {})[identifier] = {"alias": name, "applies-to": ["states"], "type": kind}
            contents = _bits(values) if kind is _BOOL else np.asarray(values, "<f8")
            files[f"annotations/{group}/{identifier}/states/values.bin"] = contents
    system = {
        "time": "stochastic", "#players": 0, "#states": data.states, "#initial-states": int((data.initial > 0).sum()),
        "#choices": data.states, "#choice-actions": 0, "#branches": int(branches.sum()), "#branch-actions": 0,
        "#observations": 0, "branch-probability-type": _DOUBLE, "exit-rate-type": _DOUBLE,
    }  # fmt: skip
    index = {"format-version": _VERSION, "format-revision": 0, "file-data": {"tool": "mpeg"}}
    text = json.dumps(index | {"transition-system": system, "annotations": annotations}, indent=2)
    with whole_file(path) as stream, tarfile.open(fileobj=stream, mode="w|", format=tarfile.USTAR_FORMAT) as archive:
        for name, contents in {"index.json": np.frombuffer(text.encode(), np.uint8), **files}.items():
            member = tarfile.TarInfo(name)
            member.size = contents.nbytes
            archive.addfile(member, io.BytesIO(contents.tobytes()))


def _bits(holds: NDArray[Any]) -> NDArray[np.uint8]:
    return np.packbits(np.pad(holds, (0, -len(holds) % 64)), bitorder="little")


def read_chain(path: FilePath) -> StoredChain:
    with reading(path), open(path, "rb") as stream:
        try:
            with tarfile.open(fileobj=stream) as archive:
                return _Archive(path, archive).chain()
        except (InputError, MemoryError):
            raise
        except Exception as error:  # tarfile, its codecs and an index of the wrong shape raise a dozen kinds.
            raise InputError(f"{path} is no UMB file, or is damaged: {type(error).__name__}: {error}") from error


class _Archive:
    def __init__(self, path: FilePath, archive: tarfile.TarFile) -> None:
        self._path, self._archive = path, archive
        self._members = {member.name.lstrip("./"): member for member in archive if member.isfile()}
        self._index = json.loads(self._bytes("index.json", min(self._members["index.json"].size, _LARGEST_INDEX)))
        self._system = self._index["transition-system"]

    def chain(self) -> StoredChain:
        system, time = self._system, self._system["time"]
        if (version := self._index["format-version"]) != _VERSION:
            raise InputError(f"{self._path} has the version {version} of UMB, and mpeg reads {_VERSION}")
        if time != "stochastic" or system["#players"]:
            kinds = {"discrete": "MDP" if system["#players"] else "DTMC", "urgent-stochastic": "Markov automaton"}
            raise no_ctmc(self._path, kinds.get(time, "CTMDP"))
        check_size(self._path, states := system["#states"])
        owners = self._owners("state-to-choices.bin", states, system["#choices"])
        choices = self._owners("choice-to-branches.bin", system["#choices"], branches := system["#branches"])
        targets = np.frombuffer(self._bytes("branch-to-target.bin", 8 * branches), "<u8")
        shares = self._numbers("branch-to-probability.bin", system["branch-probability-type"], branches)
        exits = self._numbers("state-to-exit-rate.bin", system["exit-rate-type"], states)
        steps = transitions_of(self._path, states, owners[choices], targets, shares * exits[owners[choices]])
        for state in np.flatnonzero((exits != 0) & (abs((totals := steps.by_source(shares)) - 1) > ROUNDING))[:1]:
            raise InputError(f"{self._path} is no chain: the probabilities of state {state} sum to {totals[state]:.6g}")
        labels = {name: self._truths(f"{at}/states/values.bin", states) for name, at, _ in self._annotations("aps")}
        if system["#initial-states"]:
            labels["init"] = self._truths("state-is-initial.bin", states)
        rewards: dict[str, Floats] = {}
        for name, folder, annotation in self._annotations("rewards"):
            rewards[unused_name(name, rewards)] = self._earnings(folder, annotation, steps, choices)
        return assembled(self._path, steps, labels, rewards, self._variables(states))

    def _annotations(self, group: str) -> list[tuple[str, str, Any]]:
        listed = self._index.get("annotations", {}).get(group, {})
        return [(one.get("alias") or key, f"annotations/{group}/{key}", one) for key, one in listed.items()]

    def _earnings(self, folder: str, annotation: Any, steps: Transitions, choices: NDArray[np.intp]) -> Floats:
        """For each unit of time, by states and by steps together."""
        total = np.zeros(steps.states)
        for entities in annotation["applies-to"]:
            values = self._numbers(f"{folder}/{entities}/values.bin", annotation["type"], self._system[f"#{entities}"])
            by_branch = values[choices] if entities == "choices" else values
            total += values if entities == "states" else steps.by_source(steps.rates * by_branch)
        return total

    def _variables(self, states: int) -> dict[str, Floats]:
        """Those that are truths or whole numbers, if all states have the same ones."""
        classes = self._index.get("valuations", {}).get("states", {}).get("classes", [])
        fields = classes[0]["variables"] if len(classes) == 1 else []
        sizes = [field.get("padding") or _size(field["type"]) + field.get("is-optional", 0) for field in fields]
        if not fields:
            return {}
        rows = np.frombuffer(self._bytes("valuations/states/valuations.bin", states * sum(sizes) // 8), np.uint8)
        bits, found = np.unpackbits(rows.reshape(states, -1), axis=1, bitorder="little"), {}
        for field, own in zip(fields, np.split(bits, np.cumsum(sizes)[:-1], axis=1), strict=True):
            kind = field.get("type", {}).get("type")
            if kind in ("bool", "int", "uint") and not field.get("is-optional") and own.shape[1] <= 64:
                # In two's complement, a negative number is -1 less the number with its bits inverted.
                signs = own[:, -1:] * np.uint8(kind == "int")
                values = (own ^ signs) @ 2.0 ** np.arange(own.shape[1])
                values = np.where(signs[:, 0], -1 - values, values) + field.get("offset", 0)
                found[field["name"]] = np.minimum(values, 1) if kind == "bool" else values
        return found

    def _owners(self, name: str, count: int, parts: int) -> NDArray[np.intp]:
        """For each of the parts that a file divides among so many, which it belongs to."""
        if name not in self._members and count == parts:
            return np.arange(count)
        bounds = np.frombuffer(self._bytes(name, 8 * (count + 1)), "<i8")
        if bounds[0] != 0 or bounds[-1] != parts or (np.diff(bounds) < 0).any():
            raise InputError(f"{self._path} is damaged: `{name}` does not divide {parts:,} entries into rows")
        return np.repeat(np.arange(count), np.diff(bounds))

    def _numbers(self, name: str, kind: Any, count: int) -> Floats:
        if kind["type"] == "double":
            return np.frombuffer(self._bytes(name, 8 * count), "<f8")
        if kind["type"] != "rational":
            raise InputError(f"{self._path} has numbers of the type `{kind['type']}`, which is not supported")
        data = self._bytes(name, 2 * (half := _size(kind) // 16) * count)
        above = [int.from_bytes(data[at : at + half], "little", signed=True) for at in range(0, len(data), 2 * half)]
        below = [int.from_bytes(data[at : at + half], "little") for at in range(half, len(data), 2 * half)]
        return np.array([dividend / divisor for dividend, divisor in zip(above, below, strict=True)])

    def _truths(self, name: str, count: int) -> NDArray[np.bool_]:
        data = np.frombuffer(self._bytes(name, 8 * -(-count // 64)), np.uint8)
        return np.unpackbits(data, count=count, bitorder="little").astype(np.bool_)

    def _bytes(self, name: str, size: int) -> bytes:
        """A missing file would stand for zeros, but an archive that is cut short looks the same."""
        member = self._members.get(name)
        stream = self._archive.extractfile(member) if member and member.size == size else None
        if not stream and size:
            raise InputError(f"{self._path} is damaged: it has no `{name}` of {size:,} bytes")
        return stream.read() if stream else b""


def _size(kind: Any) -> int:
    """In bits."""
    return int(kind.get("size") or {"bool": 1, "rational": 128}.get(kind["type"], 64))
