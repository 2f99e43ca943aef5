"""Events per second on an M/G/1 queue with log-normal service, beside Ciw and SimPy.

An event is an arrival or a departure. Each side is timed around its call to simulate. Its mean number of jobs must
be near that of Pollaczek and Khinchine's formula. The slower ones simulate a shorter time.
"""

import json
import math
import random
import sys
import time
from functools import partial

from measuring import python, side_by_side, table

LOAD, SIGMA = 0.8, 0.5
MU = math.log(LOAD) - SIGMA**2 / 2  # The arrivals have the rate 1.
JOBS = LOAD + LOAD**2 * math.exp(SIGMA**2) / (2 * (1 - LOAD))
MODEL = f"""
Source = (1).(Job | Source);  Job = job<>;
Idle = job().Busy;  Busy = (~lognormal({MU}, {SIGMA})).Idle;
init Source | Idle;
measure jobs = count(Job) + count(Busy);
"""


def run() -> str:
    names = {"mpeg": "mpeg", "ciw": "Ciw", "simpy": "SimPy"}
    python(__file__, "mpeg")
    outputs = [measured.output for measured in side_by_side(*[partial(python, __file__, side) for side in names])]
    rates, rows = [output["events"] / output["seconds"] for output in outputs], []
    for name, output, rate in zip(names.values(), outputs, rates, strict=True):
        assert abs(output["jobs"] / JOBS - 1) < 0.05, name
        rows.append([name, f"{output['events']:,}", f"{rate:,.0f}", f"{rates[0] / rate:.0f}", f"{output['jobs']:.3f}"])
    return table(["simulator", "events", "events per second", "mpeg is faster by", f"jobs ({JOBS:.3f})"], rows)


def _mpeg() -> tuple[float, int, float]:
    import markovpi_eg

    model, horizon = markovpi_eg.parse(MODEL), 10_000_000
    started = time.perf_counter()
    found = model.simulate([horizon], runs=1, seed=1)
    return time.perf_counter() - started, found.events, found.cumulative["jobs"][0] / horizon


def _ciw() -> tuple[float, int, float]:
    import ciw

    ciw.seed(1)
    arrivals, services, horizon = [ciw.dists.Exponential(1)], [ciw.dists.Lognormal(MU, SIGMA)], 100_000
    queue = ciw.Simulation(
        ciw.create_network(arrival_distributions=arrivals, service_distributions=services, number_of_servers=[1])
    )
    started = time.perf_counter()
    queue.simulate_until_max_time(horizon)
    seconds, records = time.perf_counter() - started, queue.get_all_records()
    return seconds, 2 * len(records), sum(record.exit_date - record.arrival_date for record in records) / horizon


def _simpy() -> tuple[float, int, float]:
    import simpy

    world, draws, stays, horizon = simpy.Environment(), random.Random(1), [], 300_000
    server = simpy.Resource(world)

    def job():
        arrival = world.now
        with server.request() as turn:
            yield turn
            yield world.timeout(draws.lognormvariate(MU, SIGMA))
        stays.append(world.now - arrival)

    def source():
        while True:
            yield world.timeout(draws.expovariate(1))
            world.process(job())

    world.process(source())
    started = time.perf_counter()
    world.run(until=horizon)
    return time.perf_counter() - started, 2 * len(stays), sum(stays) / horizon


if __name__ == "__main__":
    simulator = {"mpeg": _mpeg, "ciw": _ciw, "simpy": _simpy}[sys.argv[1]]
    print(json.dumps(dict(zip(("seconds", "events", "jobs"), simulator(), strict=True))))
