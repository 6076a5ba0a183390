"""Guided splitting against its C baseline, and `auto` on a model that a script defines."""

import time
from typing import Any

import attrs
from references import GUIDED
from timing import baseline_figures, geometric_mean

import rareq

_BASELINE_SECONDS = 6


def _whole_call(
    model: Any, method: str, error: float, **settings: Any
) -> tuple[float, rareq.Result]:
    """The seconds of one estimate, with its pilots and checks. A rough one first compiles it."""
    rareq.estimate(model, method=method, relative_error=0.2, seed=2, workers=1)
    started = time.perf_counter()
    result = rareq.estimate(model, method=method, relative_error=error, workers=1, **settings)
    return time.perf_counter() - started, result


def against_baseline() -> None:
    """The time to 1%. The baseline's is its pilot, plus a run that is scaled to that error."""
    print("| Measure, level, watch, model | C | guided-splitting | ratio | auto |")
    ratios = []
    for arguments, model, truth in GUIDED:
        words = arguments.split()
        figures = baseline_figures("guided", *words[:3], _BASELINE_SECONDS, *words[3:])
        theirs = figures["pilot_seconds"] + figures["seconds_to_1_percent"]
        ours, result = _whole_call(model, "guided-splitting", 0.01)
        default, chosen = _whole_call(model, "auto", 0.01)
        ratios.append(ours / theirs)
        is_right = result.trusted and abs(result.probability / truth - 1) < 4 * 0.01
        print(
            f"| `{arguments}` | {theirs:.1f} | {ours:.1f}{'' if is_right else ' (WRONG)'} |",
            f"{ratios[-1]:.2f} | {default:.1f}, `{chosen.method}` |",
            flush=True,
        )
    print(f"Geometric mean {geometric_mean(ratios):.2f}, largest {max(ratios):.2f}")


@attrs.define
class Pair(rareq.State):
    """Two queues in a row, with no score, and a clock that does not matter."""

    level: int
    first: int = 1
    second: int = 0
    time: float = 0.0

    def status(self) -> int:
        total = self.first + self.second
        return rareq.GOAL if total >= self.level else rareq.RUNNING if total else rareq.FAILED


@attrs.define
class Moves(rareq.Transition):
    """It draws for itself, and hides its rates from every method."""

    def step(self, state: Pair, measure: rareq.ChangeOfMeasure, random: rareq.Random) -> None:
        first, second = 0.45 * (state.first > 0), 0.45 * (state.second > 0)
        state.time += random.exponential() / (0.1 + first + second)
        point = random.uniform() * (0.1 + first + second)
        state.first += 1 if point < 0.1 else -1 if point < 0.1 + first else 0
        state.second += 0 if point < 0.1 else 1 if point < 0.1 + first else -1


@attrs.frozen
class Script(rareq.Model):
    """At level 20 the chance is 5.95112e-12."""

    def initial_state(self) -> Pair:
        return Pair(self.level)

    def transition(self) -> Moves:
        return Moves()


@attrs.define
class Total(rareq.ImportanceFunction):
    """The score that its author would write."""

    def score(self, state: Pair) -> float:
        return float(state.first + state.second)


def own_model() -> None:
    """The time to 3% by `auto`, by guided splitting, and by RESTART with a score of one's own."""
    model, options = Script(20), {"importance": Total()}
    rareq.estimate(model, method="restart", options=options, max_seconds=1)
    for method in ("auto", "guided-splitting"):
        seconds, result = _whole_call(model, method, 0.03)
        print(f"{method}: {seconds:.1f} s, {result.probability:.2e}, by {result.method}")
    started = time.perf_counter()
    rareq.estimate(model, method="restart", options=options, relative_error=0.03, workers=1)
    print(f"restart with a score: {time.perf_counter() - started:.1f} s")
