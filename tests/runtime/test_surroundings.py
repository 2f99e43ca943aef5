"""mpeg beside other programs, in odd installations, and on a machine that denies it things."""

import compileall
import errno
import json
import os
import shutil
import subprocess
import sys

import pytest

from markovpi_eg.api.model import Model
from support import EXAMPLES, MPEG, ROOT, mpeg, python

TANDEM = EXAMPLES / "tandem.pi"


def test_egglog_and_igraph_are_whole_after_mpeg_has_used_their_cores():
    printed = python(f"""if True:
        import sys, markovpi_eg
        model = markovpi_eg.load({str(EXAMPLES / "ring.pi")!r}, {{"N": 3}})
        before = model.saturate().classes, len(model.ctmc(engine="canonical").states)
        print("egglog" in sys.modules, "igraph" in sys.modules)
        import egglog, igraph
        print(egglog.bindings.EGraph.__name__, igraph._igraph.GraphBase.__name__, igraph.Graph.Ring(4).ecount())
        egglog.EGraph()
        print(before == (model.saturate().classes, len(model.ctmc(engine="canonical").states)))
    """)
    assert printed.splitlines() == ["False False", "EGraph GraphBase 4", "True"]


@pytest.mark.slow
@pytest.mark.parametrize("is_zipped", [False, True], ids=["bytecode", "archive"])
def test_an_installation_without_source_files(tmp_path, is_zipped):
    folder = tmp_path / "site"
    for package in ("markovpi_eg", "egraph_rules"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1, legacy=True, ddir="/nowhere")
    for source in list(folder.rglob("*.py")):
        source.unlink()
    place = shutil.make_archive(tmp_path / "site", "zip", folder) if is_zipped else str(folder)
    code = """if True:
        import markovpi_eg
        from markovpi_eg.runtime.cluster import _version
        print(markovpi_eg.__file__)
        print(markovpi_eg.parse("A = (1).B; B = (3).A; init A; measure a = count(A);").ctmc().steady().measures["a"])
        print(len(_version()))
    """
    origin, share, length = python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": place}).splitlines()
    assert origin.startswith(place) and origin.endswith(".pyc")
    assert (float(share), length) == (pytest.approx(0.75), "128")


def caused(failure, cause):
    failure.__context__ = cause
    return failure


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [
        (ImportError("libx.so: failed to map segment from shared object"), 4, "memory was reached: libx.so"),
        (caused(OSError("Could not load"), OSError("x.so: failed to map segment")), 4, "memory was reached: x.so"),
        (RuntimeError("can't start new thread"), 4, "memory was reached"),
        (OSError(errno.EMFILE, "Too many open files"), 4, "Too many open files"),
        (FileNotFoundError(errno.ENOENT, "No such file", "laws.egg"), 2, "laws.egg"),
        (ModuleNotFoundError("No module named 'scipy'"), 2, "cannot be loaded: No module named 'scipy'"),
    ],
)
def test_what_the_system_denies_is_named(monkeypatch, failure, status, words):
    def fail(*given, **named):
        raise failure

    monkeypatch.setattr(Model, "ctmc", fail)
    result = mpeg("ctmc", TANDEM, "--json")
    assert result.exit_code == json.loads(result.stdout)["exit"] == status
    assert words in result.stderr and "cannot write" not in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on address space differs elsewhere")
@pytest.mark.parametrize("megabytes", [60, 110, 150, 300])
def test_too_little_memory_for_the_libraries_is_a_limit(megabytes):
    limited = ["sh", "-c", f'ulimit -v {megabytes << 10} && exec "$@"', "sh"]
    done = subprocess.run([*limited, *MPEG, "steady", TANDEM], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (4, 1) and "memory" in done.stderr


def test_a_crash_is_not_taken_for_a_no():
    code = "import markovpi_eg, mpeg_cli; markovpi_eg.Model.compare = None; mpeg_cli.main()"
    done = subprocess.run([sys.executable, "-c", code, "equiv", TANDEM, "0", "0"], capture_output=True, text=True)
    assert done.returncode == 70 and "TypeError" in done.stderr
