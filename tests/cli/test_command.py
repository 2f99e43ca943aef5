"""What the command does around its answers: files, streams, failures and start-up."""

import csv
import json
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest

import markovpi_eg
from egraph_rules.backend import RuleGraph
from markovpi_eg.runtime import progress
from support import EXAMPLES, MPEG, hear_ctrl_c, mpeg, mpeg_json, python

TANDEM = EXAMPLES / "tandem.pi"
HEAVY = {"egglog", "egglog.bindings", "igraph", "lark", "llvmlite", "matplotlib", "numba", "numpy", "scipy"}


def modules_after(*arguments, **options):
    code = f"import sys, mpeg_cli\nsys.argv = {['mpeg', *map(str, arguments)]}\ntry: mpeg_cli.main()\n"
    code += "except SystemExit as e: assert not e.code\nfrom egraph_rules.extensions import _cores\n"
    return set(python(code + "print(*sys.modules, *_cores.modules)", **options).split())


def test_help_imports_nothing_heavy():
    assert not HEAVY & modules_after("--help")


def test_a_small_model_needs_no_compiler(tmp_path):
    modules = modules_after(
        "ctmc", TANDEM, "--out", tmp_path / "Q.npz", env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    )
    assert HEAVY & modules == {"egglog.bindings", "lark", "numpy"}


def test_the_canonical_engine_needs_no_egglog():
    assert "egglog.bindings" not in modules_after("ctmc", TANDEM, "--engine", "canonical")


def test_egglog_can_still_be_imported_afterwards():
    assert (
        python("import markovpi_eg as m; m.parse('init 0;').ctmc(); import egglog; egglog.EGraph(); print(1)") == "1\n"
    )


def test_every_run_writes_the_same_bytes(tmp_path):
    for seed in "12":
        command = [*MPEG, "ctmc", EXAMPLES / "handover.pi", "--out", f"{seed}.npz", "--states", f"{seed}.csv"]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed}, check=True)
    for ending in ("npz", "csv"):
        assert (tmp_path / f"1.{ending}").read_bytes() == (tmp_path / f"2.{ending}").read_bytes()


def test_the_states_file_goes_with_the_generator(tmp_path):
    mpeg_json("ctmc", TANDEM, "--out", tmp_path / "Q.npz", "--states", tmp_path / "states.csv")
    rows = list(csv.DictReader((tmp_path / "states.csv").open(encoding="utf-8-sig")))
    stored = np.load(tmp_path / "Q.npz", allow_pickle=False)
    assert markovpi_eg.load(TANDEM).congruent(rows[0]["term"], "First[0,1] | Second[0]")
    assert [float(row["customers"]) for row in rows] == stored["measure_customers"].tolist()
    assert (stored["initial"][0], stored["format_version"], stored["measure_customers"].max()) == (1, 1, 10)


def test_a_failed_run_leaves_the_old_files(tmp_path):
    (out := tmp_path / "Q.npz").write_bytes(b"old")
    assert mpeg("ctmc", TANDEM, "--out", out, "--max-states", "9").exit_code == 4
    result = mpeg("ctmc", TANDEM, "--out", out, "--states", "/dev/full")
    assert (result.exit_code, "the disk is full" in result.stderr) == (2, True)
    assert (out.read_bytes(), os.listdir(tmp_path)) == (b"old", ["Q.npz"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["ctmc", "missing.pi"], "cannot read missing.pi"),
        (["ctmc", TANDEM, "--out", "nowhere/Q.npz"], "folder does not exist"),
        (["ctmc", TANDEM, "--out", "Q.txt"], ".npz"),
        (["ctmc", "m.pi", "--states", "m.pi"], "also reads or writes"),
        (["ctmc", TANDEM, "-p", "c"], "-p N=5"),
        (["ctmc", TANDEM, "-p", "c=0,5"], "0.5"),
        (["ctmc", TANDEM, "--max-states", "0"], "at least 1"),
        (["saturate", TANDEM, "--without", "extrusion"], "`extrude`"),
        (["equiv", TANDEM, "0", "0", "--by", "weak", "--without", "swap"], "congruence only"),
        (["steady", TANDEM, "--tolerance", "1e-20"], "--tolerance"),
        (["transient", TANDEM, "--time", "5:1:1"], "empty"),
        (["transient", TANDEM, "--time", "-1"], "--time"),
        (["passage", TANDEM, "--until", "bloked"], "`blocked`"),
        (["simulate", TANDEM, "--time", "1", "--runs", "0"], "--runs"),
        (["sweep", TANDEM, "--vary", "k=1..2"], "no parameter `k`"),
    ],
)
def test_wrong_options(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = mpeg(*arguments, "--json")
    assert (result.exit_code, json.loads(result.stdout)["exit"]) == (2, 2)
    assert words in result.stderr


def test_an_egglog_panic_is_a_plain_message(monkeypatch):
    def panic(graph, transitions=False):
        raise type("PanicException", (BaseException,), {})("index out of bounds")

    monkeypatch.setattr(RuleGraph, "saturate", panic)
    result = mpeg("ctmc", TANDEM)
    assert (result.exit_code, result.stderr.startswith("error: egglog failed: index out of bounds")) == (4, True)


def test_a_closed_pipe_and_a_full_disk_are_plain_messages():
    reading, writing = os.pipe()
    os.close(reading)
    with open("/dev/full", "w") as full:
        for stream, status in ((writing, 141), (full, 2)):
            done = subprocess.run(
                [*MPEG, "saturate", TANDEM, "--show"], stdout=stream, stderr=subprocess.PIPE, text=True
            )
            assert (done.returncode, done.stderr.count("\n")) == (status, 1)
            assert done.stderr.startswith("error: cannot write the output")
    os.close(writing)


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_shows_progress_until_ctrl_c(no_color, tmp_path):
    (model := tmp_path / "endless.pi").write_text("A = (1).(A | a<>) + (1).(A | b<>); init A;")
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
    process = subprocess.Popen([*MPEG, "saturate", model], stderr=theirs, env=environment, preexec_fn=hear_ctrl_c)
    os.close(theirs)
    shown = b""
    while b" classes" not in shown:
        shown += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    while b"interrupted" not in shown:
        shown += os.read(ours, 4096)
    assert process.wait() == 130
    assert (b"\x1b[31m" in shown) == (not no_color)
    os.close(ours)


def test_version_and_completion():
    assert mpeg("--version").stdout.startswith("mpeg 0.")
    environment = os.environ | {"_MPEG_COMPLETE": "complete_bash", "COMP_WORDS": "mpeg s", "COMP_CWORD": "1"}
    done = subprocess.run(MPEG, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["saturate", "simplify", "step", "steady", "simulate", "sweep", "sensitivity"]


def test_the_way_to_a_deadlock():
    result = mpeg("ctmc", "-", "--show-deadlock", stdin="A = (1).B + (1).(1).B; B = (2).Stuck; Stuck = s<>; init A;")
    assert result.stdout.endswith(
        "The way to a deadlock:\n  A\n    A --rate 1--> B\n  B\n    B --rate 2--> Stuck\n  Stuck\n"
    )


def test_the_report_of_saturate(tmp_path):
    model = "A = (5).A + tau.B; B = b<>; init A | A;"
    result = mpeg("saturate", "-", "--show", "--dot", tmp_path / "e.dot", stdin=model)
    assert result.stdout.startswith("3 classes reachable\n")
    assert "initial class: A^2\n  reduces to A | B\n  rate 5 x 2 (pre-empted) to A^2\n" in result.stdout
    assert result.stdout.endswith("class 2: B^2\n  waits for its environment: b!\n")
    picture = (tmp_path / "e.dot").read_text(encoding="utf-8")
    assert all(part in picture for part in ("subgraph cluster0", 'label="A"', 'label="(5)."', "→ 5"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["steady"],
        ["transient", "--time", "0:2:1"],
        ["passage", "--until", "busy == 2", "--time", "0:2:1"],
        ["simulate", "--time", "0:2:1", "--runs", "4"],
        ["sweep", "--vary", "N=1..3", "--vary", "K=1,2"],
    ],
)
def test_answers_go_to_csv_and_plots(arguments, tmp_path):
    table, picture = tmp_path / "a.csv", tmp_path / "a.svg"
    result = mpeg(arguments[0], EXAMPLES / "sessions.pi", *arguments[1:], "--csv", table, "--plot", picture)
    header, *rows = csv.reader(table.open(encoding="utf-8-sig"))
    assert result.stdout.split()[0] == header[0]
    assert len(rows) == {"steady": 2, "sweep": 6}.get(arguments[0], 3)
    assert "<svg" in picture.read_text(encoding="utf-8")


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = mpeg("simulate", TANDEM, "--time", "1", "--cluster", "tcp://127.0.0.1:1")
    assert (result.exit_code, 'pip install ".[cluster]"' in result.stderr) == (2, True)


def test_a_wide_table_comes_in_blocks(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    measures = "".join(f"measure measure{n} = {n} / 7;" for n in range(1, 10))
    result = mpeg("sweep", "-", "--vary", "r=1,2", "--vary", "s=3", stdin=f"param r=1; param s=1; init 0; {measures}")
    assert max(map(len, result.stdout.splitlines())) <= 80
    cells = {}
    for header, *rows in ([line.split() for line in block.splitlines()] for block in result.stdout.split("\n\n")):
        assert [row[:2] for row in (header, *rows)] == [["r", "s"], ["1", "3"], ["2", "3"]]
        cells |= zip(header[2:], map(float, rows[1][2:]), strict=True)
    assert cells == pytest.approx({f"measure{n}": n / 7 for n in range(1, 10)})


@pytest.mark.parametrize("command", [["steady"], ["transient", "--time", "1,2"]])
def test_long_terms_are_wrapped_but_whole(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    term = " | ".join(f"component{n}<>" for n in range(12))
    result = mpeg(command[0], "-", *command[1:], stdin=f"init {term};")
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert term in " ".join(result.stdout.split())


def test_the_progress_of_a_sweep_names_its_point():
    reports = []
    with progress.listening(reports.append):
        markovpi_eg.load(TANDEM).sweep({"c": [1, 2]})
    assert reports[0] == "point 1 of 2, c=1"
    assert reports[-1].startswith("point 2 of 2, c=2: ")


def test_the_drawing_of_the_egraph_has_a_legend(tmp_path):
    mpeg("saturate", "-", "--dot", tmp_path / "e.dot", stdin="A = (1).A; init A;")
    legend = (tmp_path / "e.dot").read_text(encoding="utf-8").partition("<table")[2]
    assert "structural congruence" in legend and "stochastic binder" in legend
    assert "restriction" not in legend
