import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from markovpi_eg.errors import InputError
from markovpi_eg.formats.endings import AUTOMATON_FORMATS, CHAIN_FORMATS
from markovpi_eg.formats.plots import plot_bars
from markovpi_eg.formats.states import write_states
from markovpi_eg.runtime.files import check_writable, whole_file, whole_files, write_text
from oracles.known_chains import choice, queue


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_text("before")
    return tmp_path / "old"


@pytest.mark.parametrize("name", ["old", "new"])
@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, ""), InputError)]
)
def test_a_failure_changes_nothing(old, name, fault, raised):
    with pytest.raises(raised), whole_file(old.with_name(name)) as stream:
        stream.write(b"half")
        raise fault
    assert contents(old.parent) == {"old": "before"}


@pytest.mark.parametrize("has_hard_links", [True, False])
@pytest.mark.parametrize("failing", ["old", "new", "last"])
def test_a_group_interrupted_between_renames_is_undone(old, monkeypatch, failing, has_hard_links):
    replace, interrupts = Path.replace, [KeyboardInterrupt()]

    def interrupted(source, target):
        replace(source, target)
        if target.name == failing and interrupts:
            raise interrupts.pop()

    def unsupported(*_):
        raise OSError(errno.EPERM, "")

    monkeypatch.setattr(Path, "replace", interrupted)
    if not has_hard_links:
        monkeypatch.setattr(Path, "hardlink_to", unsupported)
    with pytest.raises(KeyboardInterrupt), whole_files():
        for name in ("old", "new", "last"):
            write_text(old.with_name(name), ["after"])
    assert contents(old.parent) == {"old": "before"}


def test_a_group_leaves_only_its_files(old):
    with whole_files():
        write_text(old, ["one"])
        write_text(old.with_name("new"), ["two"])
    assert contents(old.parent) == {"old": "one", "new": "two"}


def test_permissions_and_links_are_kept(old):
    old.chmod(0o640)
    link = old.with_name("link")
    link.symlink_to("old")
    write_text(link, ["after"])
    assert link.is_symlink()
    assert (old.read_text(), stat.S_IMODE(old.stat().st_mode)) == ("after", 0o640)


def test_a_new_file_has_the_usual_permissions_and_may_have_a_long_name(old):
    new = old.with_name("n" * 255)
    write_text(new, [])
    assert new.stat().st_mode == old.stat().st_mode


def test_a_pipe_is_written_in_place(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    check_writable(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(pipe, ["through"])
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_a_closed_pipe_is_reported():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb"), pytest.raises(InputError, match="closed the pipe"):
        write_text(f"/dev/fd/{writer}", ["lost"])


def test_redirected_standard_output_is_added_to(old):
    script = "from markovpi_eg.runtime.files import *; print(1); write_text('/dev/stdout', ['2']); print(3)"
    with old.open("a") as output:
        subprocess.run([sys.executable, "-c", script], stdout=output, check=True)
    assert old.read_text() == "before1\n23\n"


@pytest.mark.parametrize("attempt", [check_writable, lambda path: write_text(path, ["x"])])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/file", "folder does not exist"),
        (".", "is a folder"),
        ("missing/", "is a folder"),
        ("old/file", "is a file, not a folder"),
        ("", "is empty"),
        ("loop", "symbolic links"),
    ],
)
def test_a_wrong_place_is_named(old, monkeypatch, attempt, name, cause):
    monkeypatch.chdir(old.parent)
    os.symlink("loop", "loop")
    with pytest.raises(InputError, match=cause):
        attempt(name)
    assert sorted(os.listdir()) == ["loop", "old"]


def test_a_read_only_file_is_not_replaced(old, monkeypatch):
    old.chmod(0o444)
    if os.geteuid() == 0:
        monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="no permission"):
        write_text(old, ["after"])
    assert old.read_text() == "before"


def test_a_check_leaves_nothing_behind(old):
    check_writable(old)
    check_writable(old.with_name("new"))
    assert contents(old.parent) == {"old": "before"}


WRITERS = {
    **{
        ending: lambda path: CHAIN_FORMATS.write(path, queue(500))
        for ending in (".npz", ".mtx", ".tra", ".drn", ".dot")
    },
    ".csv": lambda path: write_states(path, queue()),
    ".aut": lambda path: AUTOMATON_FORMATS.write(path, choice()),
    ".png": lambda path: plot_bars(path, {"a": 1}, "", ""),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_every_writer_reports_running_out_of_room(old, ending):
    resource = pytest.importorskip("resource")
    path = old.rename(old.with_suffix(ending))
    WRITERS[ending](path.with_stem("warm"))
    before = sorted(os.listdir(old.parent))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match="file too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (20, limits[1]))
        try:
            WRITERS[ending](path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "before"
    assert sorted(os.listdir(old.parent)) == before


@pytest.mark.parametrize("ending", WRITERS)
def test_every_writer_can_fill_a_pipe(tmp_path, ending):
    pipe = tmp_path / f"pipe{ending}"
    os.mkfifo(pipe)
    with (tmp_path / "copy").open("wb") as copy, subprocess.Popen(["cat", pipe], stdout=copy):
        WRITERS[ending](pipe)
    assert pipe.is_fifo()
    assert (tmp_path / "copy").stat().st_size > 0
