"""Past a limit the front end refuses, and below it no depth or length is too much."""

import pytest

from markovpi_eg import InputError, parse
from markovpi_eg.language import limits

N = 5000
LARGE = {
    "prefixes": "init " + "(1)." * N + "0",
    "summands": "init " + " + ".join(["(1).0"] * N),
    "brackets": "init " + "(" * 9000 + "0" + ")" * 9000,
    "additions": "param a = " + "+".join(["1"] * N),
    "guards": "init " + "if 0 then 0 else " * N + "0",
    "restrictions": "init " + "(new x) " * N + "x<>",
    "series": "param a = " + "".join(f"sum i{i} in 1..1: " for i in range(N)) + "1",
    "parameters": "".join(f"param p{i} = p{i + 1};" for i in range(N)) + f"param p{N} = 1",
    "aliases": "".join(f"A{i} = A{i + 1};" for i in range(N)) + f"A{N} = 0",
}
PAST = {
    "file": "#" * (limits.FILE_BYTES + 1),
    "nesting": "init " + "(" * (limits.NESTING + 1),
    "range": f"init sum i in 0..{limits.RANGE_STEPS}: (1).0",
    "power": f"param a = 2 ** {limits.NUMBER_BITS}",
    "tower": "param a = 9 ** 9 ** 9 ** 9",
    "literal": "param a = 1e999999999",
    "copies": f"init (tau)^{limits.COPIES + 1}",
    "large rate": f"init (2 * {limits.LARGEST_RATE}).0",
    "small rate": f"init ({limits.SMALLEST_RATE} / 2).0",
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", LARGE)
def test_large_model_is_read(shape):
    parse(LARGE[shape])


@pytest.mark.parametrize("limit", PAST)
def test_refusal(limit):
    with pytest.raises(InputError, match="limit"):
        parse(PAST[limit])


@pytest.mark.parametrize(
    ("body", "unit"),
    [
        ("A[n + 1, m]", "instances"),
        ("if n < 60 then (A[n + 1, 2 * m] | A[n + 1, 2 * m + 1])", "instances"),
        ("A[n + 1, m] | par i in 1..100: tau", "steps"),
    ],
)
def test_unguarded_calls_are_limited_in_depth_and_in_breadth(body, unit, monkeypatch):
    monkeypatch.setattr(limits, "UNGUARDED_CALLS", 1000)
    monkeypatch.setattr(limits, "RANGE_STEPS", 1000)
    with pytest.raises(InputError, match=f"limit of 1,000 {unit}"):
        parse(f"A[n, m] = {body}; init A[0, 0]").ctmc(engine="canonical")
