import os
import stat

import pytest

from support import python

pytestmark = pytest.mark.slow

LOOPS = """
import math
from layout import Pair

def half(value):
    return math.ldexp(value, -1)

def first(pair):
    return pair.left[0]

def mean(pair):
    return half(first(pair) + pair.right[0])

def root(pair):
    return math.sqrt(pair.right[0] + 0.25)
"""
LAYOUT = "from collections import namedtuple\nPair = namedtuple('Pair', '{}')\n"
CALL = """
import sys, numpy, loops
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import compiled
news = []
progress.announce = news.append
value = compiled(loops.{})(loops.Pair(left=numpy.array([1.5]), right=numpy.array([2.0])))
print(value, bool(news) or "numba.core" in sys.modules)
"""
LOADED, COMPILED = "1.5 False\n", "1.5 True\n"


@pytest.fixture
def run(tmp_path):
    """Calls a loop in a new process, and tells its result and whether a compiler was needed."""
    (tmp_path / "loops.py").write_text(LOOPS)
    (tmp_path / "layout.py").write_text(LAYOUT.format("left right"))

    def call(loop="first", before="", **variables):
        variables = {"XDG_CACHE_HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"} | variables
        return python(before + CALL.format(loop), cwd=tmp_path, env=os.environ | variables)

    return call


def stored(tmp_path):
    return sorted(tmp_path.glob("mpeg/*"))


def test_a_second_run_loads_the_code_from_a_private_folder(run, tmp_path):
    assert [run(before="import os; os.umask(0)") for _ in range(2)] == [COMPILED, LOADED]
    assert [stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "mpeg", *stored(tmp_path))] == [0o700, 0o600]


def test_an_unwritable_cache_is_done_without(run, tmp_path):
    assert run(XDG_CACHE_HOME=str(tmp_path / "loops.py/below a file")) == COMPILED


@pytest.mark.parametrize(
    "harm", [lambda path: path.write_bytes(path.read_bytes()[:-9]), lambda path: path.chmod(0o666)]
)
def test_a_damaged_or_shared_file_is_replaced(run, tmp_path, harm):
    run()
    harm(*stored(tmp_path))
    (tmp_path / "mpeg").chmod(0o777)
    assert [run(), run()] == [COMPILED, LOADED]
    assert stat.S_IMODE((tmp_path / "mpeg").stat().st_mode) == 0o700


def test_the_cache_of_another_user_is_left_alone(run, tmp_path):
    run()
    before = [path.stat().st_ino for path in stored(tmp_path)]
    assert run(before="import os; os.geteuid = lambda: os.getuid() + 1") == COMPILED
    assert [path.stat().st_ino for path in stored(tmp_path)] == before


def test_one_file_cannot_pass_for_another(run, tmp_path):
    run("first"), run("mean")
    first, mean = stored(tmp_path)
    mean.replace(first)
    assert run() == COMPILED


def test_code_is_stale_once_the_arguments_are_laid_out_otherwise(run, tmp_path):
    run()
    (tmp_path / "layout.py").write_text(LAYOUT.format("right left"))
    assert run() == COMPILED


def test_the_settings_of_numba_are_part_of_the_key(run):
    assert [run(NUMBA_OPT="0"), run(), run(NUMBA_OPT="0")] == [COMPILED, COMPILED, LOADED]


def test_cached_code_finds_the_math_functions_that_numba_supplies(run, tmp_path):
    assert [run("mean").split()[0] for _ in range(2)] == ["1.75"] * 2
    assert len(stored(tmp_path)) == 1


def test_the_math_functions_of_the_c_library_are_found_without_importing_numba(run):
    assert [run("root") for _ in range(2)] == [COMPILED, LOADED]


def test_a_loop_is_interpreted_where_the_compiler_is_switched_off(run, tmp_path):
    assert run("mean", NUMBA_DISABLE_JIT="1").split()[0] == "1.75"
    assert not stored(tmp_path)


def test_the_error_of_the_compiler_is_told(run):
    before = """if True:
        import warnings
        from markovpi_eg.runtime import machine_code
        machine_code._START = "import sys; sys.stdin.buffer.read(1); raise SystemExit('no room for ' + 'code')"
        warnings.showwarning = lambda message, *where: print(message)
    """
    told, result = run(before=before).splitlines()
    assert told.endswith("which is slow: no room for code") and result == COMPILED.strip()


@pytest.mark.parametrize(
    "change",
    [
        "code.ARRAY_FIELDS = dict(reversed(code.ARRAY_FIELDS.items()))",
        "code._RETURNED_NONE = 7",
        "import sys; sys.executable = 'no such program'",
        "code._START = 'raise SystemExit(1)'",
        "del code._RESULTS['float64']",
    ],
)
def test_numba_makes_the_call_where_it_is_not_as_the_loader_expects(run, tmp_path, change):
    assert run("mean", before=f"from markovpi_eg.runtime import machine_code as code; {change}") == "1.75 True\n"
    assert not stored(tmp_path)
