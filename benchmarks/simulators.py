"""Plain simulation of one tandem in SimPy, in Ciw and in rareq."""

import random
import time
from collections.abc import Iterator
from typing import Any

import ciw
import simpy
from references import tandem
from timing import event_cost, for_seconds

UNTIL = 40_000


def _simpy_customers() -> int:
    environment, draws, done = simpy.Environment(), random.Random(1), [0]
    servers = [simpy.Resource(environment), simpy.Resource(environment)]

    def customer() -> Iterator[Any]:
        for server in servers:
            with server.request() as turn:
                yield turn
                yield environment.timeout(draws.uniform(0, 3))
        done[0] += 1

    def arrivals() -> Iterator[Any]:
        while True:
            environment.process(customer())
            yield environment.timeout(draws.expovariate(0.5))

    environment.process(arrivals())
    environment.run(UNTIL)
    return done[0]


def _ciw_customers() -> int:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.5), None],
        service_distributions=[ciw.dists.Uniform(0, 3)] * 2,
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(UNTIL)
    return len(simulation.nodes[-1].all_individuals)


def simulators() -> None:
    """Events a second; a customer makes three."""
    ours = 1e9 / event_cost(for_seconds(tandem("e:.5 u:0:3 u:0:3", 100), "monte-carlo", 2))
    print(f"rareq: {ours:,.0f} events a second")
    for name, simulate in (("SimPy", _simpy_customers), ("Ciw", _ciw_customers)):
        started = time.perf_counter()
        rate = 3 * simulate() / (time.perf_counter() - started)
        print(f"{name}: {rate:,.0f} events a second; rareq makes {ours / rate:.0f} times as many")
