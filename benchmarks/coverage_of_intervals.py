"""How often the 95% intervals of a simulation cover a value that is known in closed form, over many seeds.

Each job runs until it has its precision, as a user's would.
"""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from measuring import table

SEEDS = 400
LOAD, SIGMA = 0.9, 0.5
QUEUE = f"""
Source = (1).(Job | Source);  Job = job<>;
Idle = job().Busy;  Busy = (~lognormal({math.log(LOAD) - SIGMA**2 / 2}, {SIGMA})).Idle;
init Source | Idle;
measure jobs = count(Job) + count(Busy);
"""
RACE = "init (~weibull(2, 3)).done<> + (~fixed(1)).0;"
LIFE = "init (~weibull(2, 3)).done<>;"
BUSY = "Q[n] = (1).event come.Q[n+1] + if n > 0 then (2).Q[n-1]; init Q[0];"


def _probability(parse, seed):
    found = parse(RACE).check("P=? [ F count(done!) ]", simulate=True, seed=seed, precision=0.02)
    return *found.results.values(), *found.half_width.values(), -math.expm1(-1 / 9)


def _long_run(parse, seed):
    found = parse(QUEUE).check('R{"jobs"}=? [ S ]', simulate=True, seed=seed, precision=0.03)
    return *found.results.values(), *found.half_width.values(), LOAD + LOAD**2 * math.exp(SIGMA**2) / (2 * (1 - LOAD))


def _quantile(parse, seed):
    found = parse(LIFE).passage("count(done!)", quantiles=0.99, simulate=True, seed=seed)
    return found.quantiles[0], found.half_width["quantiles"][0], 3 * math.sqrt(math.log(100))


def _after_an_event(parse, seed):
    """An arrival leaves two jobs on average, and each takes a busy period of mean 1."""
    found = parse(BUSY).passage("count(Q[0])", after="come", simulate=True, seed=seed, precision=0.02)
    return found.mean, found.half_width["mean"], 2


QUESTIONS = {
    "a probability, to 2%": _probability,
    "the jobs of M/G/1 at load 0.9, to 3%": _long_run,
    "a 99th percentile, to 1%": _quantile,
    "a mean time after an event, to 2%": _after_an_event,
}


def _covers(question, seed) -> bool:
    import markovpi_eg

    warnings.simplefilter("ignore")
    value, half_width, truth = question(markovpi_eg.parse, seed)
    return abs(value - truth) <= half_width


def run() -> str:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        covered = {name: sum(pool.map(_covers, [one] * SEEDS, range(SEEDS))) for name, one in QUESTIONS.items()}
    rows = [[name, f"{count} of {SEEDS}", f"{count / SEEDS:.1%}"] for name, count in covered.items()]
    return table(["question", "covered", "share"], rows)
