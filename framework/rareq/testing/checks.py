"""The checks of the conformance kit."""

import contextlib
import functools
import math
from typing import Any

import attrs
import numpy as np

from rareq.compiler.traps import Unfaithful
from rareq.errors import Inapplicable, InputError
from rareq.host.loading import ModelLike, applicable, load_method, load_model
from rareq.interfaces import (
    RUNNING,
    Array,
    Estimator,
    Identity,
    Path,
    Simulation,
    State,
    clone,
    fields_of,
)
from rareq.questions.estimating import estimate
from rareq.recipes.method import Method, Solver, only_chooses
from rareq.recipes.model import Model
from rareq.results.result import Result
from rareq.running import batch, clock
from rareq.running.pilot import Pilot
from rareq.statistics.tally import Tally
from rareq.testing.laws import Check, law_checks

ERRORS = 5.0
_SECONDS = 15.0
"""The time limit for each estimate. A plugin's examples are meant to be small."""
_PRECISION = 0.005
"""The relative error that is asked for. It is fine, so that a bias of a few percent shows."""
_VAGUE = 0.05
"""An estimate with a larger relative error fails, as it would agree with almost anything."""


def check_law(law: Any) -> None:
    """Draws match the mean and any moment generating function, compiled and interpreted."""
    _run(law_checks(law))


def check_model(model: ModelLike) -> None:
    """States copy independently, runs repeat, and simulation agrees with any exact solve."""
    _run(model_checks(load_model(model)))


def check_method(method: Any, model: ModelLike) -> None:
    """A method, or a bare component, is unbiased and repeatable on a small model."""
    _run(method_checks(load_method(method), load_model(model)))


def _run(checks: list[Check]) -> None:
    for name, check in checks:
        try:
            check()
        except Inapplicable:
            raise
        except (AssertionError, InputError) as failure:
            raise AssertionError(f"{name}: {failure}") from None


def model_checks(model: Model) -> list[Check]:
    """The named checks of a model."""
    checks: list[Check] = [
        ("a state's copy is independent", lambda: _copies_are_independent(model)),
        ("compiled equals interpreted", lambda: _same_when_interpreted(model.simulation())),
        ("results repeat by seed", lambda: _repeats(model, load_method(Identity()))),
    ]
    if (exact := _exact(model)) is None:
        return checks
    return [*checks, ("simulation agrees with the exact value", lambda: _agree(model, None, exact))]


def method_checks(method: Method, model: Model) -> list[Check]:
    """The named checks of a method on one small model."""
    if refusal := method.refusal(model):
        raise Inapplicable(f"the method does not apply to its example: {refusal}")
    exact = None if isinstance(method, Solver) else _exact(model)
    truth = "the exact value" if exact else "plain Monte Carlo"
    checks: list[Check] = [(f"agrees with {truth}", lambda: _agree(model, method, exact))]
    if isinstance(method, Solver):
        return checks
    checks.append(("results repeat by seed", lambda: _repeats(model, method)))
    if only_chooses(method):
        return checks
    simulation = functools.cache(lambda: method.tuned(model, Pilot()).simulation(model))
    checks.append(("the likelihood ratio has mean 1", lambda: _ratio_has_mean_one(simulation())))
    return [*checks, ("compiled equals interpreted", lambda: _same_when_interpreted(simulation()))]


def _exact(model: Model) -> Result | None:
    for method in applicable(model):
        if isinstance(method, Solver):
            with contextlib.suppress(InputError):
                return estimate(model, method=method, max_seconds=_SECONDS)
    return None


def _agree(model: Model, method: Method | None, exact: Result | None) -> None:
    sample = functools.partial(estimate, model, relative_error=_PRECISION, max_seconds=_SECONDS)
    result: Any = sample(method=method or Identity())
    truth: Any = exact or sample(method=Identity())
    for each in (result, truth):
        if each.log10_probability is None or (each.relative_error or 0) > _VAGUE:
            raise AssertionError(
                f"'{each.method}' gave no precise answer in {_SECONDS:g} s; try a smaller example"
            )
    error = math.hypot(result.relative_error or 0, truth.relative_error or 0, 1e-6)
    log_ratio = math.log(10) * (result.log10_probability - truth.log10_probability)
    if abs(log_ratio) > ERRORS * error:
        raise AssertionError(
            f"it gives {math.exp(min(log_ratio, 700)):.4g} times the answer of '{truth.method}', "
            f"which is {abs(log_ratio) / error:.0f} standard errors off"
        )


def _repeats(model: Model, method: Method) -> None:
    one, two = (estimate(model, method=method, runs=300, workers=n, seed=3) for n in (1, 2))
    if (one.log10_probability, one.events) != (two.log10_probability, two.events):
        raise AssertionError("one seed gave two results; take all randomness from `random`")


def _same_when_interpreted(simulation: Simulation) -> None:
    workers = [
        batch.Worker(simulation, clock.StopFlag(), interpreted) for interpreted in (False, True)
    ]
    if (program := workers[0].program).notice and not program.compiled:
        raise AssertionError(program.notice.message)
    fast, slow = (_tally(worker) for worker in workers)
    same_counts = (fast.runs, fast.hits, fast.events) == (slow.runs, slow.hits, slow.events)
    if not (same_counts and math.isclose(fast.log_sum, slow.log_sum, abs_tol=1e-8)):
        raise AssertionError(
            "the two differ; the code may read past an array's end, or keep state outside fields"
        )


def _tally(worker: batch.Worker) -> Tally:
    try:
        return worker.run_as_is((1,), 4000, cutoff=200_000).tally
    except Unfaithful as trap:
        raise AssertionError(trap.notice.message) from None


@attrs.define
class _RatioAfter(Estimator):
    events: int

    def replicate(self, path: Path) -> float:
        for _ in range(self.events):
            if path.state.status() != RUNNING:
                break
            path.step()
        return path.measure.log_likelihood_ratio()


def _ratio_has_mean_one(simulation: Simulation) -> None:
    """Over a few events only: over a whole path, the ratio's variance can be infinite."""
    pilot = Pilot(deadline=clock.Deadline(_SECONDS))
    for events in (1, 2, 4):
        tally = pilot.run(attrs.evolve(simulation, estimator=_RatioAfter(events)), 2e5)
        errors = ERRORS * (3 if tally.effective_runs < tally.runs / 10 else 1)
        if abs(tally.log_mean) > errors * tally.relative_error:
            mean = f"{math.exp(tally.log_mean):.4g} ± {tally.relative_error:.1%}"
            raise AssertionError(f"after {events} events its mean is {mean}")


def _row(state: State) -> Array:
    row = np.zeros(state.width())
    clone(state).save(row)
    return row


def _copies_are_independent(model: Model) -> None:
    path, start = model.simulation().path(), _row(model.initial_state())
    unused = model.simulation().transition
    for _ in range(300):
        if path.state.status() != RUNNING:
            path.restart()
        twin, before = path.state.copy(), _row(path.state)
        arrays = {name: value for name, value in fields_of(twin) if isinstance(value, np.ndarray)}
        for name, value in arrays.items():
            if value.flags.writeable and np.shares_memory(value, getattr(path.state, name)):
                raise AssertionError(f"the copy shares the array '{name}' with the original")
        random = clone(path.random)
        path.step()
        if twin is path.state or not np.array_equal(_row(twin), before, equal_nan=True):
            raise AssertionError("a step of the original changed the copy")
        # A fresh transition must take the copy to the same place, or it holds state of its own.
        clone(unused).step(twin, Identity(), random)
        if not np.array_equal(_row(twin), _row(path.state), equal_nan=True):
            raise AssertionError("a copy moved differently: what changes must be in the State")
    if not np.array_equal(_row(model.initial_state()), start, equal_nan=True):
        raise AssertionError("running a path changed the model's initial state")
