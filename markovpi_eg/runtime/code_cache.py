"""Keeps machine code and parsers between runs. What is read gets executed, so only the user's own files are trusted."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import marshal
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from markovpi_eg.errors import InputError
from markovpi_eg.runtime.files import whole_file

_SEAL_LENGTH = 32


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=_SEAL_LENGTH // 2).hexdigest()


@functools.cache
def module_digest(name: str) -> str:
    """Of the file that a module comes from, which may be bytecode or lie in an archive; or else of its code."""
    spec: Any = importlib.util.find_spec(name)
    try:
        content = spec.loader.get_data(spec.origin)
    except (AttributeError, OSError):
        content = marshal.dumps(spec.loader.get_code(name))
    return hashlib.blake2b(content).hexdigest()


def has(prefix: str) -> bool:
    with suppress(OSError):
        return any(_folder().glob(f"{prefix}-*.bin"))
    return False


def read(name: str) -> bytes | None:
    """What `write` stored under this name, unless it is damaged or somebody else could have changed it."""
    with suppress(OSError):
        path = _folder() / f"{name}.bin"
        if stat.S_ISREG(path.lstat().st_mode):
            with path.open("rb") as stream:
                if _is_private(os.fstat(stream.fileno())):
                    seal, code = stream.read(_SEAL_LENGTH), stream.read()
                    return code if seal == _seal(name, code) else None
    return None


def write(name: str, code: bytes) -> None:
    """A cache that cannot be written costs only time, so no error is raised."""
    with suppress(OSError, InputError):
        path = _folder(create=True) / f"{name}.bin"
        # Replacing the file would keep its owner and mode, which may be why it was not read.
        path.unlink(missing_ok=True)
        with whole_file(path) as stream:
            if sys.platform != "win32":
                os.fchmod(stream.fileno(), 0o600)
            stream.write(_seal(name, code) + code)


def _seal(name: str, code: bytes) -> bytes:
    """The name is sealed too, so one loop's file cannot pass for another's."""
    return digest(name, hashlib.blake2b(code).digest()).encode()


def _folder(create: bool = False) -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mpeg")
    if create:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if _is_own(status) and stat.S_IMODE(status.st_mode) != 0o700:
        with suppress(OSError):
            folder.chmod(0o700)
    if not _is_private(folder.stat()):
        raise PermissionError
    return folder


def _is_own(status: os.stat_result) -> bool:
    return sys.platform == "win32" or status.st_uid == os.geteuid()


def _is_private(status: os.stat_result) -> bool:
    # Windows has no such modes, and keeps a user's profile private.
    return sys.platform == "win32" or (_is_own(status) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
