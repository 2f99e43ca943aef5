"""Where a chain's rewards go, so that `prism -importmodel NAME.all` finds them and no others.

PRISM reads `Q.srew` if there is one, and else `Q1.srew`, `Q2.srew` and so on until one is missing. So `Q11.srew` may
be meant for `Q.tra`, for `Q1.tra` or for `Q11.tra`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from markovpi_eg.errors import InputError
from markovpi_eg.runtime.model_warnings import warn


def places(chain: Path, rewards: int) -> list[Path]:
    """The files for so many rewards. Refuses to take another chain's, and warns where PRISM would mix chains up."""
    files = [_file(chain, "")] if rewards == 1 else [_file(chain, number + 1) for number in range(rewards)]

    def will_exist(file: Path) -> bool:
        return file in files or os.path.exists(file)

    mix_ups = [
        f"{file} is not part of this chain, but PRISM would read it with {chain}. Move or delete it."
        for reward in read_with(chain, will_exist)
        for file in reward
        if file not in files
    ]
    for other in _neighbours(chain, files):
        for file in _read_with(other, os.path.exists):
            if file in files and _states(file) == _states(other):
                raise InputError(
                    f"cannot write {chain}: it would replace {file}, which PRISM reads with {other}. "
                    f"Use another name, such as {chain.with_stem(chain.stem + '_')}"
                )
        mix_ups += [
            f"{file} is part of this chain, but PRISM would also read it with {other}. Move one of the two."
            for file in _read_with(other, will_exist)
            if file in files
        ]
    for message in mix_ups:
        warn(message)
    return files


def read_with(chain: Path, exists: Callable[[Path], bool] = os.path.exists) -> list[list[Path]]:
    """For each reward of a chain, those of its `.srew` and `.trew` files that exist."""

    def existing(file: Path) -> list[Path]:
        return [one for one in (file, file.with_suffix(".trew")) if exists(one)]

    return [existing(file) for file in _read_with(chain, lambda file: bool(existing(file)))]


def _file(chain: Path, number: int | str) -> Path:
    return chain.with_name(f"{chain.stem}{number}.srew")


def _read_with(chain: Path, exists: Callable[[Path], bool]) -> list[Path]:
    if exists(_file(chain, "")):
        return [_file(chain, "")]
    return list(takewhile(exists, (_file(chain, number) for number in count(1))))


def _neighbours(chain: Path, files: list[Path]) -> Iterator[Path]:
    """The other chains whose names are those of the reward files, less some final digits."""
    stems = {
        file.stem[:end]
        for file in files
        for end in range(1, len(file.stem) + 1)
        if re.fullmatch("[0-9]*", file.stem[end:])
    }
    for stem in sorted(stems - {chain.stem}):
        if os.path.isfile(other := chain.with_name(f"{stem}.tra")):
            yield other


def _states(file: Path) -> bytes | None:
    """The number of states, with which both kinds of file begin after their comments."""
    if os.path.isfile(file):
        with suppress(OSError), file.open("rb") as lines:
            return next((line.split()[0] for line in lines if line.strip() and not line.startswith(b"#")), None)
    return None
