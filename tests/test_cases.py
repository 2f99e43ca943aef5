"""Every case in `cases/*.toml`, run through the command. The slow tier builds their chains with a second engine too.

A case has a `model` or an example's `file`, a `suffix` unless that is `.pi`, and the arguments to `run`. It expects an
`exit` status, values in the `json` output (to `rtol`; "*" is anything), words that standard error `says`, and for
`{out}` a generator, equal to `matrix` if given. `equal` and `distinct` list pairs of processes for `equiv`. A slow case
about a solver may have `one_engine`, and one that takes many seconds is `slow`.
"""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from support import EXAMPLES, mpeg

WITH_AN_ENGINE = ("ctmc", "imc", "harmony", "steady", "transient", "passage", "check", "sweep")


def cases():
    for path in sorted(Path(__file__).with_name("cases").glob("*.toml")):
        for case in tomllib.loads(path.read_text(encoding="utf-8"))["case"]:
            name = f"{path.stem}: {case['name']}"
            for status, kind in enumerate(("equal", "distinct")):
                for number, pair in enumerate(case.get(kind, [])):
                    expected = {
                        "run": ["equiv", *pair, *case.get("run", [])],
                        "exit": status,
                        "json": {"equivalent": not status},
                    }
                    yield pytest.param(case | expected, id=f"{name}: {kind} {number}")
            if "equal" not in case and "distinct" not in case:
                yield pytest.param(case, id=name, marks=[pytest.mark.slow] * case.get("slow", False))
                if case["run"][0] in WITH_AN_ENGINE and not case.get("one_engine"):
                    other = "canonical" if {"--with", "--reduce"}.isdisjoint(case["run"]) else "saturation"
                    run = [*case["run"], "--engine", other]
                    yield pytest.param(case | {"run": run}, id=f"{name}: {other}", marks=pytest.mark.slow)


def assert_matches(got, wanted, rtol):
    if isinstance(wanted, dict):
        for key, value in wanted.items():
            assert_matches(got[key], value, rtol)
    elif isinstance(wanted, list):
        for item, value in zip(got, wanted, strict=True):
            assert_matches(item, value, rtol)
    elif isinstance(wanted, float):
        assert got == pytest.approx(wanted, rel=rtol, abs=0 if wanted else 1e-12)
    elif wanted != "*":
        assert got == (None if wanted == "null" else wanted)


@pytest.mark.parametrize("case", list(cases()))
def test_case(case, tmp_path):
    model, out = tmp_path / f"model{case.get('suffix', '.pi')}", tmp_path / "Q.npz"
    text = (EXAMPLES / case["file"]).read_text(encoding="utf-8") if "file" in case else case.get("model", "init 0;")
    model.write_bytes(text.encode(case.get("encoding", "utf-8")))
    command, *options = (word.replace("{out}", str(out)) for word in case["run"])

    result = mpeg(command, model, *options, "--json")

    assert result.exit_code == case.get("exit", 0), result.stderr
    for word in case.get("says", []):
        assert word.lower() in result.stderr.lower()
    output = json.loads(result.stdout)
    assert_matches(output, case.get("json", {}), case.get("rtol", 1e-8))
    assert out.exists() == ("{out}" in case["run"] and not result.exit_code)
    if out.exists():
        generator = scipy.sparse.load_npz(out)
        assert generator.shape == (output["states"],) * 2
        assert (abs(generator.sum(axis=1)) <= 1e-12 * abs(generator.diagonal())).all()
        if "matrix" in case:
            np.testing.assert_allclose(generator.toarray(), case["matrix"], rtol=1e-12)
