"""One thread: time to a 1% error against the C baseline, and the cost of an event."""

import math
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import attrs
import references as known
from references import tandem
from timing import baseline, event_cost, for_seconds, geometric_mean, least_event_costs

import rareq
from rareq.compiler import direct
from rareq_plugins.laws import of_one_type

_LONGEST_CALL, _CHECK_SHARE = 4.0, 0.05


def against_baseline() -> None:
    """Each tandem of references.py once: at level 100 where it has that, else at its own."""
    rows = [row for row in known.ORDINARY if row.level == 100]
    rows += [row for row in known.ORDINARY + known.HARD if row.laws not in {r.laws for r in rows}]
    print("| Tandem | C, s to 1% | rareq | ratio | with pilots | ns an event | a draw | ratio |")
    print("|---|---|---|---|---|---|---|---|")
    ratios, wholes, costs = [], [], []
    for row in rows:
        # A slow model needs longer for its variance to be known well.
        seconds = min(max(baseline(row.laws, row.level, 0.5)["seconds_to_1_percent"] / 2, 2), 15)
        theirs = baseline(row.laws, row.level, seconds)
        ours = for_seconds(row.model(), "tail-mixture", seconds)
        needed, own = theirs["seconds_to_1_percent"], ours.seconds_to_one_percent or 0
        ratios.append(own / needed)
        wholes.append(_whole_call(row, own) / needed)
        event, draw = _event_and_draw(row, ours.options)
        costs.append(event / draw)
        print(
            f"| {row} | {needed:.3g} | {own:.3g} | {ratios[-1]:.2f} | {wholes[-1]:.2f} "
            f"| {event:.1f} | {draw:.1f} | {costs[-1]:.1f} |",
            flush=True,
        )
    print(f"Geometric mean of the ratios {geometric_mean(ratios):.3f}, largest {max(ratios):.2f}")
    print(f"With pilots and checks {geometric_mean(wholes):.2f}")
    print(f"An event over its draw, as a median: {statistics.median(costs):.1f}")


def _event_and_draw(row: known.Reference, options: dict[str, Any]) -> tuple[float, float]:
    """Their nanoseconds in the middle one of five turns, by ratio. A draw is timed on each side."""
    turns = []
    for _ in range(5):
        before = _draw_cost(row)
        event = event_cost(for_seconds(row.model(), "tail-mixture", 0.8, options=options))
        turns.append((event, (before + _draw_cost(row)) / 2))
    return sorted(turns, key=lambda turn: turn[0] / turn[1])[2]


def _whole_call(row: known.Reference, run_seconds: float) -> float:
    """The seconds of an estimate to 1%. A long one is cut short, and its runs are scaled up."""
    settings = {"method": "tail-mixture", "workers": 1}
    if run_seconds > _LONGEST_CALL:
        result = rareq.estimate(row.model(), runs=1, **settings)
        return result.setup_seconds + (1 + _CHECK_SHARE) * run_seconds
    times = []
    for seed in range(1, 6 if run_seconds < 0.5 else 2):
        started = time.perf_counter()
        rareq.estimate(row.model(), seed=seed, **settings)
        times.append(time.perf_counter() - started)
    return statistics.mean(times)


@attrs.define
class _Draws(rareq.Component):
    laws: tuple[rareq.Law, ...]
    random: rareq.Random
    rounds: int
    total: rareq.Array

    def run(self) -> None:
        for _ in range(self.rounds):
            for k in range(len(self.laws)):
                self.total[k] += self.laws[k].draw(0.0, self.random)


def _draw_cost(row: known.Reference) -> float:
    model = rareq.load_model(row.model())
    laws = of_one_type(law.tilted(-model.theory.theta) for law in model.laws)
    draws = _Draws(laws, rareq.Random(), 10**7 // len(laws), rareq.constant([0] * len(laws)).copy())
    rareq.Pilot().execute(attrs.evolve(draws, rounds=1))
    started = time.perf_counter()
    rareq.Pilot().execute(draws)
    return 100 * (time.perf_counter() - started)


@attrs.define
class _ThirdPartyTilt(rareq.ChangeOfMeasure):
    """`static-tilt`, written again outside rareq with public names only."""

    laws: tuple[rareq.Law, ...]
    tilts: rareq.Array
    log_mgfs: rareq.Array

    def draw(self, state: object, source: int, law: rareq.Law, random: rareq.Random) -> float:
        value = self.laws[source].draw(0.0, random)
        self.log_ratio += self.log_mgfs[source] - self.tilts[source] * value
        return value


def third_party() -> tuple[rareq.Model, rareq.ChangeOfMeasure]:
    """A tandem, and a third party's static tilt for it."""
    model = rareq.load_model(known.TABLES[8][2].model())
    tilts = [-model.theory.theta, model.theory.theta, 0.0]
    pairs = list(zip(model.laws, tilts, strict=True))
    laws = of_one_type(law.tilted(t) for law, t in pairs)
    log_mgfs = [law.log_mgf(t) for law, t in pairs]
    return model, _ThirdPartyTilt(laws, rareq.constant(tilts), rareq.constant(log_mgfs))


@attrs.define
class _ThirdPartyLaw(rareq.Law):
    """The uniform law from 0 to `high`."""

    high: float

    def draw(self, tilt: float, random: rareq.Random) -> float:
        if tilt == 0.0:
            return random.uniform() * self.high
        return math.log1p(random.uniform() * math.expm1(tilt * self.high)) / tilt

    def log_mgf(self, tilt: float) -> float:
        return math.log(math.expm1(tilt * self.high) / (tilt * self.high)) if tilt else 0.0

    def expectation(self) -> float:
        return self.high / 2

    def support(self) -> tuple[float, float]:
        return 0.0, self.high


def own_law() -> None:
    """An event of tail-mixture with a third party's laws, over one with the same built in."""
    built_in = rareq.load_model(known.tandem("e:.5 u:0:3 u:0:2", 100))
    runs = {"built in": (built_in, "tail-mixture")}
    for count in (1, 2):
        queues = list(built_in.queues)
        for j in range(count):
            queues[j] = attrs.evolve(queues[j], service=_ThirdPartyLaw(queues[j].service.high))
        runs[f"{count} of 3 laws"] = attrs.evolve(built_in, queues=tuple(queues)), "tail-mixture"
    costs = least_event_costs(runs)
    for name, cost in costs.items():
        print(f"{name}: {cost:.1f} ns an event, {cost / costs['built in']:.2f} times")


def samplers() -> None:
    """The cost of an event under each sampler, over that under tail-mixture on the same model."""
    (bounded, rewritten), markov = third_party(), known.MARKOV[7].model()
    for model, methods in (
        (
            bounded,
            {
                "static-tilt": "static-tilt",
                "static-tilt as a third party's": rewritten,
                "subsolution": "subsolution",
            },
        ),
        (markov, {"markov-subsolution": "markov-subsolution"}),
    ):
        runs = {
            name: (model, m) for name, m in ({"tail-mixture": "tail-mixture"} | methods).items()
        }
        costs = least_event_costs(runs)
        for name in methods:
            print(
                f"{name}: {costs[name]:.1f} ns an event, "
                f"{costs[name] / costs['tail-mixture']:.2f} times tail-mixture"
            )


def lanes() -> None:
    """An event in lanes over one of a single run, with the vectors here and with narrower ones."""
    rows = [known.SINGLE[0], known.TABLES[8][2], *known.LONG[:2]]
    for name in ("this processor", "znver3", "x86-64-v2"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(_in_lanes_over_alone, name, rows).result()
        print(
            name, *(f"{row}: {ratio:.2f}" for row, ratio in zip(rows, found, strict=True)), sep="; "
        )


def _in_lanes_over_alone(processor: str, rows: list[known.Reference]) -> list[float]:
    if processor != "this processor":
        triple = direct.processor()[0]
        direct.processor = lambda: (triple, processor, "")
    ratios = []
    for row in rows:
        turns = [
            [
                event_cost(for_seconds(row.model(), "tail-mixture", 0.8, options={"lanes": own}))
                for own in (True, False)
            ]
            for _ in range(5)
        ]
        ratios.append(statistics.median(ours / alone for ours, alone in turns))
    return ratios


def growth() -> None:
    """How the cost grows with the level and with the queues."""
    low, high = (for_seconds(tandem("e:.5 u:0:3 u:0:2", n), "tail-mixture", 4) for n in (500, 5000))
    print(
        "Time to 1%, level 5,000 over 500: "
        f"{(high.seconds_to_one_percent or 0) / (low.seconds_to_one_percent or 1):.1f}"
    )
    costs = least_event_costs(
        {f"{d}": (tandem("e:1" + " e:4" * d, 100), "tail-mixture") for d in (2, 20)}
    )
    print(f"An event, 20 queues over 2: {costs['20'] / costs['2']:.1f}")
    for number in (4, 7, 8):
        results = [for_seconds(row.model(), "tail-mixture", 2) for row in known.TABLES[number][2:]]
        variances = " and ".join(f"{result.relative_variance:.2g}" for result in results)
        print(f"Relative variance of a run on Table {number}, at levels 100 and 500: {variances}")


def splitting() -> None:
    """RESTART against the C baseline, the scores against each other, and long horizons."""
    row = known.D_U_1[1]
    turns = [
        (for_seconds(row.model(), "restart", 6, seed=seed).seconds_to_one_percent or 0)
        / baseline(row.laws, row.level, 2)["seconds_to_1_percent"]
        for seed in range(1, 8)
    ]
    costs = least_event_costs({name: (row.model(), name) for name in ("monte-carlo", "restart")})
    print(
        f"restart on {row}: {statistics.median(turns):.0f} times the baseline's time to an error "
        f"(the median of seven turns, from {min(turns):.0f} to {max(turns):.0f})"
    )
    print(
        "An event of restart over one of monte-carlo: "
        f"{costs['restart'] / costs['monte-carlo']:.2f}"
    )
    for score in rareq.load_model(row.model()).importance_functions():
        models = [known.TABLES[number][1].model() for number in range(6, 10)]
        times = [
            for_seconds(m, "restart", 2, options={"importance": score}).seconds_to_one_percent
            for m in models
        ]
        print(
            f"Score {score}: {geometric_mean(t or 1e9 for t in times):.0f} s to 1% on Tables "
            "6 to 9 at level 60",
            flush=True,
        )
    print(
        "| Horizon | restart | its relative variance | time-independent | its relative variance |"
    )
    print("|---|---|---|---|---|")
    for horizon in (2.5, 5, 10, 20, 40):
        results = [
            for_seconds(known.chain(40, horizon), m, 3) for m in ("restart", "time-independent")
        ]
        cells = " | ".join(
            f"{r.probability or 0:.2e} | {r.relative_variance or 0:,.1f}" for r in results
        )
        print(f"| {horizon} | {cells} |", flush=True)
