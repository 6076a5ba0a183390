"""Whole processes, memory, threads and a cluster."""

import subprocess
import sys
import time
from pathlib import Path

import local_cluster
import numpy as np
from distributed import Client
from timing import HERE, SCRATCH, environment, whole_process

import rareq

EXAMPLE = HERE.parent / "examples" / "tandem.toml"
QUEUE = 'model = "tandem"\nlevel = 50\narrivals = {{ {} }}\n[[queues]]\nservice = {{ {} }}\n'


def _file(arrivals: str, service: str) -> Path:
    file = Path(SCRATCH.name, "model.toml")
    file.write_text(QUEUE.format(arrivals, service))
    return file


def _importing_numpy() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numpy"], env=environment(), check=True)
    return time.perf_counter() - started


def start_up() -> None:
    """Whole processes, in turns with one that only imports numpy. Each figure is a median."""
    other = _file('law = "deterministic", value = 2', 'law = "gamma", shape = 1.5, mean = 1')
    print("| Command | Cache | seconds | over importing numpy |")
    for name, command, is_cold in (
        ("estimate examples/tandem.toml", ("estimate", EXAMPLE), True),
        ("estimate examples/tandem.toml", ("estimate", EXAMPLE), False),
        ("size examples/tandem.toml --target 1e-9", ("size", EXAMPLE, "--target", 1e-9), False),
        ("estimate, with other laws and no file", ("estimate", other), False),
        ("size, likewise", ("size", other, "--target", 1e-9), False),
        ("--help", ("--help",), False),
    ):
        turns = []
        for turn in range(5 if is_cold else 15):
            cache = f"{SCRATCH.name}/cache{turn * is_cold}"
            turns.append([_importing_numpy(), whole_process(*command, RAREQ_CACHE_DIR=cache)[0]])
        least, own = np.median(turns, axis=0)
        state = "empty" if is_cold else "warm"
        print(f"| `{name}` | {state} | {own:.2f} | {own / least:.1f} |", flush=True)


def memory() -> None:
    """Peak memory against the runs, the level and the rows of a trace."""
    whole_process("estimate", EXAMPLE)
    few, many = (
        whole_process("estimate", EXAMPLE, "--runs", runs)[1] for runs in (20_000, 200_000)
    )
    print(f"20,000 and 200,000 runs: {few:.0f} and {many:.0f} MB")
    file = _file('law = "deterministic", value = 1.1', 'law = "uniform", low = 0, high = 2')
    restart = ("estimate", file, "--method", "restart", "--max-seconds", 3, "--level")
    _, low, high = (whole_process(*restart, level)[1] for level in (5, 50, 500))
    print(f"restart at levels 50 and 500: {low:.0f} and {high:.0f} MB")
    file = _file('law = "exponential", rate = 0.3', 'law = "empirical", file = "trace.csv"')
    for rows in (10**5, 10**6):
        np.savetxt(file.with_name("trace.csv"), np.random.default_rng(1).gamma(2, 1, rows), "%.8f")
        print(
            "A trace of {:,} rows: {:.1f} s and {:.0f} MB".format(
                rows, *whole_process("estimate", file)
            )
        )


def _bursty_log(rows: int) -> None:
    """Ten bursts in every 10,000 arrivals, of 60 arrivals on average."""
    generator, rates = np.random.default_rng(1), np.full(rows, 0.4)
    for start in generator.integers(rows, size=rows // 1000):
        rates[start : start + generator.integers(20, 100)] = 4
    np.savetxt(Path(SCRATCH.name, "log.csv"), generator.exponential(1 / rates).cumsum(), "%.5f")


def logs() -> None:
    """`size` from a log against independent gaps, and against the length of the log."""

    def sized(law: str) -> tuple[float, float]:
        file = _file(f'{law}, file = "log.csv"', 'law = "exponential", mean = 1')
        file.write_text(f'measure = "arrival"\n{file.read_text()}')
        return whole_process("size", file, "--target", 1e-6)

    _bursty_log(10**4)
    laws = 'law = "log"', 'law = "empirical", instants = true, independent = true'
    ordered, independent = [sized(law)[0] for law in laws * 2][2:]  # the first two compile
    print(f"10,000 rows in order: {ordered:.1f} s, {ordered / independent:.1f} times independent")
    costs = []
    for rows in (10**5, 10**6):
        _bursty_log(rows)
        costs.append(sized(laws[0]))
        print("{:,} rows: {:.1f} s and {:.0f} MB".format(rows, *costs[-1]))
    print("Ratios: {:.1f} in time and {:.1f} in memory".format(*np.divide(costs[1], costs[0])))


def workers() -> None:
    """The same runs on one thread, on two, and on two Dask workers."""
    trial = rareq.estimate(EXAMPLE, runs=50_000, workers=2)
    runs = int(30 * trial.runs / trial.seconds)
    one = 2 * rareq.estimate(EXAMPLE, runs=runs // 2, workers=1).seconds
    two = rareq.estimate(EXAMPLE, runs=runs, workers=2).seconds
    print(f"Two threads: {two:.1f} s, {one / two:.2f} times as fast as one")
    short = [
        [rareq.estimate(EXAMPLE, runs=runs // 15, workers=count).seconds for count in (1, 2)]
        for _ in range(41)
    ]
    low, middle, high = np.percentile([a / b for a, b in short], [25, 50, 75])
    print(
        f"On a job of two seconds: {middle:.2f} times, with quartiles {low:.2f} and {high:.2f}; "
        f"{np.divide(*np.min(short, axis=0)):.2f} for the best turn of each"
    )
    with (
        local_cluster.scheduler() as address,
        local_cluster.worker(address),
        local_cluster.worker(address),
        Client(address, timeout=60) as client,
    ):
        client.wait_for_workers(2, 60)
        rareq.estimate(EXAMPLE, runs=20_000, scheduler=client)
        marks: list[tuple[float, float]] = []

        def mark(tally: rareq.Tally) -> None:
            """At the first batch and the last, which leaves out the pilots and the cross-check."""
            if tally.runs >= runs or not marks:
                marks.append((client.run_on_scheduler(time.process_time), time.process_time()))

        dask = rareq.estimate(EXAMPLE, runs=runs, scheduler=client, progress=mark).seconds
    spent = np.subtract(marks[-1], marks[0])
    print(f"Two Dask workers: {dask / two:.2f} times the time of two threads")
    for name, seconds in zip(("scheduler", "client"), spent, strict=True):
        print(
            f"The {name} used {seconds / dask:.1%} of a core, so one core of it could serve "
            f"{2 * dask / seconds:.0f} threads"
        )
