import os

import pytest

from support import python


@pytest.mark.parametrize("cache", ["sound", "damaged", "unwritable"])
def test_machine_code_survives_any_cache(cache, tmp_path):
    (tmp_path / "loops.py").write_text("def total(values):\n    return values[0] + values[1]\n")
    folder = tmp_path / ("loops.py/below a file" if cache == "unwritable" else "cache")
    code = "import sys, numpy, loops; from markovpi_eg.runtime.compiled import compiled\n"
    code += "print(compiled(loops.total)(numpy.array([1.5, 2])), 'numba' in sys.modules)"
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(folder)}}
    assert python(code, **options) == "3.5 True\n"
    if cache == "damaged":
        (stored,) = folder.glob("mpeg/*")
        stored.write_bytes(stored.read_bytes()[:-9])
    assert python(code, **options) == f"3.5 {cache != 'sound'}\n"


def test_cached_code_finds_the_math_functions_that_numba_supplies(tmp_path):
    (tmp_path / "loops.py").write_text("import math\ndef scaled(values):\n    return math.ldexp(values[0], 3)\n")
    code = "import numpy, loops; from markovpi_eg.runtime.compiled import compiled; "
    code += "print(compiled(loops.scaled)(numpy.ones(1)))"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    assert [python(code, cwd=tmp_path, env=environment) for _ in range(2)] == ["8.0\n"] * 2
