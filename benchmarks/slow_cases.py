"""What the cases cost that the manual's page of limits calls slow, and what the first run spends on compiling."""

import os
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

from measuring import mpeg, side_by_side, table

WRITTEN = {
    "counts": "param K = 1; Q[n] = if n < K then (count(Q[n])).Q[n+1] + if n > 0 then (2).Q[n-1]; init Q[0];",
    "delays": "param n = 1; init sum i in 1..n: (i).0;",
    "tree": "T[n] = (1).T[(2*n + 1) % 1000003] + (1).T[(3*n + 2) % 1000003]; init T[0]; measure root = count(T[0]);",
}
_WEAKLY = "Scheduler", "Spec[0,0]", "--by", "weak"
CASES = {
    "20,001 instances in the e-graph": ("ctmc", "queue", ["--engine", "saturation"], {"K": 20_000}),
    "10,000 instances with optional laws": ("ctmc", "machines", ["--reduce"], {"N": 5_000}),
    "1,000 instances whose rates each have a count of their own": ("ctmc", "counts", [], {"K": 1_000}),
    "`rate-sum` on 2,000 distinct delays": ("ctmc", "delays", ["--with", "rate-sum"], {"n": 2_000}),
    "a run of about 20,000 events, each to a new instance": ("simulate", "tree", ["--time", 10_000, "--runs", 1], {}),
    "ten steps of a walk with 5 philosophers": ("step", "philosophers", ["--choose", ",".join("1" * 10)], {}),
    "the same with 50": ("step", "philosophers", ["--choose", ",".join("1" * 10)], {"N": 50}),
    "Milner's scheduler with 10 cyclers: `lts`, 15,360 states": ("lts", "scheduler", [], {"N": 10}),
    "its weak bisimilarity to a specification of 10,240 states": ("equiv", "scheduler", _WEAKLY, {"N": 10}),
}
COMPILED = {
    "ring N=16": ("ctmc", "ring", [], {"N": 16}),
    "queue K=1,000,000": ("ctmc", "queue", [], {"K": 1_000_000}),
    "actin N=10,000": ("simulate", "actin", ["--time", 1_000, "--runs", 1], {"N": 10_000}),
}


def run() -> str:
    rows, firsts = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in WRITTEN.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        for work, (command, model, options, setting) in CASES.items():
            path = Path(folder, model) if model in WRITTEN else model
            rows.append([work, *side_by_side(partial(mpeg, command, path, *options, **setting))])
        for work, (command, model, options, setting) in COMPILED.items():
            with mock.patch.dict(os.environ, XDG_CACHE_HOME=tempfile.mkdtemp(dir=folder)):
                firsts.append([work, *[f"{mpeg(command, model, *options, **setting).seconds:.1f} s" for _ in range(2)]])
    return table(["work", "mpeg"], rows) + "\n\n" + table(["work", "with an empty cache", "again"], firsts)
