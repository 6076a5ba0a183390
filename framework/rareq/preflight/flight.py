"""Runs the same seeded paths several ways, and compares them.

A long run, compiled where it can be, visits the states that the method really visits. It is made
again as it is, and again with the transition and the score reset before each use. Then compiled and
interpreted paths start from the start and from the states that it kept.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from rareq.compiler import digest, traps
from rareq.errors import InputError, Notice
from rareq.interfaces import Array, ChangeOfMeasure, Identity, Law, Simulation, fields_of
from rareq.interfaces.lanes import LaneEstimator
from rareq.interfaces.simulation import SinglePath
from rareq.interfaces.state import labels
from rareq.preflight import outside, ratios, reading
from rareq.running.audit import SCRUB, TRACE, WATCH
from rareq.running.batch import UNLIMITED, Worker
from rareq.running.clock import StopFlag

_STEPS = 200_000
"""The steps of a compiled trial: enough to get far from the start, and still quick."""
_RATIO_STEPS = 2_000_000
"""The steps for the test of the likelihood ratio. It is statistical, so it needs more."""
_INTERPRETED_STEPS = 1500
"""The steps of an interpreted trial, which is far slower."""
_DEEP_STEPS = 60
"""The steps from each kept state over which compiled and interpreted paths are compared."""
_TOLERANCE = 1e-7
"""How far their numbers may differ. It allows for rounding, which the two may do differently."""
_KEEPS_THE_RATIO = {name for name in vars(ChangeOfMeasure) if name[0] != "_"} - {"tilt"}


@attrs.frozen
class Verdict:
    """Whether the runs must be interpreted, and the warnings that go with them."""

    interpreted: bool = False
    notices: tuple[Notice, ...] = ()


def preflight(simulation: Simulation, flag: StopFlag, compiled: bool = True) -> Verdict:
    """Raise for a mistake in the simulation's own classes. A pass is remembered with the kernel."""
    if not (classes := digest.foreign_classes(simulation.parts())):
        return Verdict()
    if (
        isinstance(simulation.estimator, LaneEstimator)
        and type(simulation.estimator) not in classes
    ):
        simulation = attrs.evolve(simulation, estimator=SinglePath())  # whose steps can be watched
    worker = Worker(simulation, flag, not compiled, lanes=False)
    if worker.program.has_passed():
        return Verdict()
    reading.refuse_mistakes(simulation.parts(), classes)
    try:
        verdict = _fly(simulation, classes, worker, flag)
    except traps.Unfaithful as trap:
        verdict = _fly(simulation, classes, Worker(simulation, flag, True, lanes=False), flag)
        return Verdict(True, (trap.notice, *verdict.notices))
    if verdict == Verdict() and not flag.view[0]:
        worker.program.remember_pass()
    return verdict


@attrs.frozen(eq=False)
class _Seen:
    """The runs' counts and values, the rows that the path kept, and its sums of ratios."""

    outcome: Array
    rows: Array
    ratios: Array

    def equals(self, other: "_Seen") -> bool:
        mine, theirs = (np.append(each.outcome, each.rows) for each in (self, other))
        return np.array_equal(mine, theirs, equal_nan=True)


def _run(worker: Worker, mode: int, steps: int, start: Array | None = None) -> _Seen:
    def prepare(path: Any) -> None:
        limit = min(steps, len(path.trace)) if mode == TRACE else steps
        path.controls[:] = mode, limit, -1 if start is None else 0
        if start is not None:
            path.states[0] = start

    tally = worker.run_as_is((0,), 2 * steps, UNLIMITED, UNLIMITED, 4 * steps, prepare).tally
    path: Any = worker.program.component.path
    outcome = np.array([tally.runs, tally.hits, tally.events, tally.log_sum])
    return _Seen(outcome, (path.trace if mode == TRACE else path.states).copy(), path.ratios.copy())


def _fly(simulation: Simulation, classes: set[type], worker: Worker, flag: StopFlag) -> Verdict:
    compiled, owns_ratio = worker.program.compiled, _owns_ratio(simulation, classes)
    steps = _STEPS if compiled else _INTERPRETED_STEPS
    if not compiled:
        with traps.blaming_the_line():
            names = outside.remembered_outside(simulation, classes)
        if names:
            raise _outside_the_state(names)
    seen = _run(worker, WATCH, steps)
    changed = list(_changed(classes, worker))
    if not seen.equals(_run(worker, WATCH, steps)) and not flag.view[0]:
        raise InputError(
            "one seed gave two results, so something else decides them. Take all randomness from "
            "the `random` argument, and keep what changes in the State, not in a global"
        )
    if changed and not seen.equals(_run(worker, SCRUB, steps)) and not flag.view[0]:
        raise _outside_the_state(changed)
    states = seen.rows[seen.rows[:, -1] > 0] if seen.rows.shape[1] > 2 else seen.rows[:0]
    if compiled and (difference := _difference(simulation, worker, flag, states)):
        raise traps.Unfaithful(difference)
    if not owns_ratio:
        return Verdict()
    fault = ratios.wrong_mean((_run(worker, WATCH, _RATIO_STEPS) if compiled else seen).ratios)
    if not fault and len(states):
        with traps.blaming_the_line():
            fault = ratios.wrong_weights(simulation, states[:, :-2])
    message = (
        f"The likelihood ratio of a step under {type(simulation.measure).__name__} is wrong: "
        f"{fault}. It must be the true chance of each draw over the chance with which it was "
        "drawn, and a law's log_mgf must match its draws."
    )
    return Verdict(False, (Notice("wrong-ratio", message, distrust=True),) if fault else ())


def _outside_the_state(names: list[str]) -> InputError:
    return InputError(
        f"{' or '.join(names)} changes along a path, and later steps depend on it. It would leak "
        "into the next run, and splitting would not copy it. Move it into the State"
    )


def _owns_ratio(simulation: Simulation, classes: set[type]) -> bool:
    """Whether the user's code has a part in the ratio. With `tilt` alone, rareq keeps it."""
    own = digest.foreign_classes([simulation.measure])
    laws = any(issubclass(cls, Law) for cls in classes)
    tilts = type(simulation.measure) is not Identity
    return (laws and tilts) or any(_KEEPS_THE_RATIO & set(vars(cls)) for cls in own)


def _changed(classes: set[type], worker: Worker) -> Iterator[str]:
    """The fields of the user's transition and score that the last run may have changed."""
    path: Any = worker.program.component.path
    assigned = reading.names_assigned(classes)
    used = digest.walk([path.transition, path.importance])
    fresh = digest.walk([path.fresh_transition, path.fresh_importance])
    for part, twin in zip(used, fresh, strict=False):
        for name, value in fields_of(part) if type(part) in classes else ():
            # A kernel keeps its numbers to itself, so only its arrays can be compared.
            hidden = worker.program.compiled and name in assigned
            if hidden or _differ(value, getattr(twin, name, None)):
                yield f"{type(part).__name__}.{name}"


def _differ(one: object, other: object) -> bool:
    if isinstance(one, np.ndarray):
        return digest.fingerprint(one) != digest.fingerprint(other)
    return isinstance(one, int | float | np.generic | list | dict | set) and repr(one) != repr(
        other
    )


def _difference(sim: Simulation, worker: Worker, flag: StopFlag, states: Array) -> str | None:
    """Where compiled and interpreted paths part, if they do."""
    slow = Worker(sim, flag, interpreted=True, lanes=False)
    for start, steps in [(None, _INTERPRETED_STEPS), *((row, _DEEP_STEPS) for row in states)]:
        one, other = (_run(each, TRACE, steps, start) for each in (worker, slow))
        close = np.isclose(one.rows, other.rows, _TOLERANCE, _TOLERANCE, equal_nan=True)
        same = np.allclose(one.outcome, other.outcome, _TOLERANCE, _TOLERANCE)
        if flag.view[0] or (same and close.all()):
            continue
        names = [*(labels(sim.state) if close.shape[1] > 2 else ()), "the log ratio", "the steps"]
        what = "the value of a run"
        for step, column in np.argwhere(~close)[:1]:
            values = f"{one.rows[step, column]:.10g} for {other.rows[step, column]:.10g}"
            what = f"{names[column]} ({values})"
        classes = ", ".join(sorted(c.__name__ for c in digest.foreign_classes(sim.parts())))
        return f"Compiled, {classes} would differ from Python in {what}. Write it more plainly."
    return None
