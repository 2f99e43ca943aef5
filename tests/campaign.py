"""Runs a module of `tests/checks/` on many seeds: `python tests/campaign.py differential 5000`.

Each of those has a function `check(seed)`. It returns what kind of case the seed gave, and the number of its states.
"""

import argparse
import gc
import importlib
import os
import sys
from collections import Counter
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pytest


def _check_or_report(module, seed):
    gc.set_threshold(200_000, 50, 100)
    check = importlib.import_module(f"checks.{module}").check
    try:
        return check(seed)
    except (Exception, pytest.fail.Exception) as error:
        print(f"seed {seed}: {type(error).__name__}: {str(error)[:300]}", flush=True)
        return "failed", 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module", choices=sorted(path.stem for path in Path(__file__).parent.glob("checks/[a-z]*.py")))
    parser.add_argument("count", type=int, help="how many seeds to try")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, help="the number of workers; by default, one for each core")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a worker already
    with get_context("spawn").Pool(options.jobs) as pool:
        seeds = range(options.first, options.first + options.count)
        results = list(pool.imap_unordered(partial(_check_or_report, options.module), seeds))
    print(dict(Counter(kind for kind, _ in results)), "with over ten states:", sum(size > 10 for _, size in results))
    sys.exit(any(kind == "failed" for kind, _ in results))


if __name__ == "__main__":
    main()
