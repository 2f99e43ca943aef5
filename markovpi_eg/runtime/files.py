"""Files are written whole or not at all: beside their place first, then renamed into it."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, TypeAlias

from markovpi_eg.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

_CAUSES = {
    errno.ENOSPC: "the disk is full",
    errno.ENOENT: "its folder does not exist",
    errno.ENOTDIR: "a part of its path is a file, not a folder",
    errno.EISDIR: "it is a folder, not a file",
    errno.EACCES: "there is no permission to write there",
    errno.EPIPE: "the program that was reading it has closed the pipe",
}
_open_group: ContextVar[FileGroup | None] = ContextVar("files", default=None)


def ending_of(path: FilePath, endings: Collection[str], subject: str) -> str:
    """The path's ending in small letters, which must be one of those that `subject` can be written as."""
    ending = Path(path).suffix.lower()
    if ending not in endings:
        *others, last = endings
        raise InputError(f"cannot write {path}: the file name of {subject} must end in {', '.join(others)} or {last}")
    return ending


def check_writable(path: FilePath) -> None:
    """Raise the error that writing would, as far as it can be known now. Nothing is left behind."""
    with _reported(path):
        # A pipe is not opened: that would wait for its reader, and then show it an empty file.
        if target := _replaceable(path):
            probe = _spare_name(target)
            try:
                probe.touch(exist_ok=False)
            finally:
                _remove(probe)


@contextmanager
def whole_file(path: FilePath) -> Iterator[BinaryIO]:
    """A stream whose bytes become the file only if the block ends without an error."""
    with whole_files() as group, group.open(path) as stream:
        yield stream


@contextmanager
def whole_files() -> Iterator[FileGroup]:
    """A group whose files all appear when the block ends, or none of them. Inside another, it is that one."""
    if outer := _open_group.get():
        yield outer
        return
    token = _open_group.set(group := FileGroup())
    try:
        yield group
        group.publish()
    finally:
        _open_group.reset(token)
        group.clean_up()


def write_text(path: FilePath, pieces: Iterable[str]) -> None:
    with whole_file(path) as stream:
        stream.writelines(piece.encode(errors="replace") for piece in pieces)


class FileGroup:
    def __init__(self) -> None:
        self._drafts: list[_Draft] = []

    @contextmanager
    def open(self, path: FilePath) -> Iterator[BinaryIO]:
        with _reported(path):
            if target := _replaceable(path):
                self._drafts.append(_Draft(path, target))
                stream = self._drafts[-1].open()
            else:
                stream = _open_in_place(path)
            with stream:
                yield stream

    def publish(self) -> None:
        try:
            for draft in self._drafts:
                with _reported(draft.path):
                    # One rename is atomic. Several are not, so the old files are kept until the last is done.
                    if len(self._drafts) > 1:
                        draft.keep_old()
                    draft.new.replace(draft.target)
        except BaseException:
            # Taken out of the clean-up first: an old file that cannot be put back must not be deleted.
            drafts, self._drafts = self._drafts, []
            for draft in drafts:
                with suppress(OSError):
                    draft.withdraw()
                    draft.clean_up()
            raise

    def clean_up(self) -> None:
        for draft in self._drafts:
            draft.clean_up()


class _Draft:
    """The next content of `target`, which is `path` with its links followed."""

    def __init__(self, path: FilePath, target: Path) -> None:
        self.path = path
        self.target = target
        self.new = _spare_name(target)
        self._old = _spare_name(target)
        self._old_status = _status(target)

    def open(self) -> BinaryIO:
        old = self._old_status
        if old is None:
            return self.new.open("xb")
        self.new.touch(mode=0o600, exist_ok=False)
        stream = self.new.open("wb")
        # Only root may give a file away, and some file systems have neither owners nor modes.
        if sys.platform != "win32":
            with suppress(OSError):
                os.chown(self.new, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        with suppress(OSError):
            self.new.chmod(stat.S_IMODE(old.st_mode))
        return stream

    def keep_old(self) -> None:
        if self._old_status:
            try:
                self._old.hardlink_to(self.target)
            except OSError:
                self.target.replace(self._old)

    def withdraw(self) -> None:
        if self._old.exists():
            self._old.replace(self.target)
        elif not self._old_status and not self.new.exists():
            self.target.unlink()

    def clean_up(self) -> None:
        _remove(self.new)
        _remove(self._old)


@contextmanager
def _reported(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0) or (error.strerror or str(error)).lower()
        raise InputError(f"cannot write {path}: {cause}") from error


def _replaceable(path: FilePath) -> Path | None:
    """The regular file that the path leads to or would create, or None for what must be written in place."""
    if not os.fspath(path):
        raise InputError("the name of the file to write is empty")
    if (descriptor := _descriptor(path)) is not None:
        os.fstat(descriptor)
        return None
    status = _status(path)
    if os.fspath(path).endswith(("/", os.sep)) or (status and stat.S_ISDIR(status.st_mode)):
        raise OSError(errno.EISDIR, "")
    # A rename would get past a read-only file, which its owner meant to protect.
    if status and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "")
    return None if status and not stat.S_ISREG(status.st_mode) else Path(os.path.realpath(path))


def _descriptor(path: FilePath) -> int | None:
    """The open descriptor behind a name such as /dev/stdout, which the shell may have sent to a regular file."""
    link = Path(path)
    seen = set()
    while link not in seen:
        seen.add(link)
        folder = os.path.realpath(link.parent)
        if link.name.isdecimal() and folder == os.path.realpath("/dev/fd"):
            return int(link.name)
        if link.is_symlink():
            link = folder / link.readlink()
    return None


def _open_in_place(path: FilePath) -> BinaryIO:
    descriptor = _descriptor(path)
    if descriptor is None:
        return open(path, "wb")
    # Opening it anew would wipe what has been printed there, or what `>>` is adding to.
    sys.stdout.flush()
    return open(descriptor, "wb", closefd=False)


def _status(path: FilePath) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _spare_name(target: Path) -> Path:
    return target.with_name(f".mpeg-{os.urandom(8).hex()}.tmp")


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
