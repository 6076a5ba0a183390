"""Chooses the few numbers that sum up a state, over which the bins are laid.

A model may offer them. Otherwise they are picked from its state's fields, by how those behave along
some plain paths.
"""

import contextlib
import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import RUNNING, Array, ImportanceFunction, Inapplicable, State, SteadyState, constant
from rareq_plugins.methods.guided.grid import FINENESS, KNEE

MOST_NUMBERS = 10
"""The most numbers in a summary, as `ImportanceFunction.summarize` promises."""
_MAIN_KNEE = 40.0
"""The knee of the first number. It leads to the goal, so its bins stay narrow for longest."""
_KNEE = 6.0
"""The knee of the other numbers: low, since their counts of bins multiply."""
_NO_KNEE = 1e6
_COARSE_KNEE = 1.5
"""The knee of a field that is less likely to matter, such as a time."""
_COARSE_FINENESS = 0.5
"""Such a field also starts with bins of twice the width."""
_SURVEY_STEPS = 1500
"""The plain steps that show how the fields behave. They run in Python, so they are few."""
_LONGEST_PATH = 300
"""A surveyed path starts again after so many steps, so that the survey holds several."""
_TIME_STEPS = 10.0
"""The bins for the time that is left until a horizon."""
_CLIMB = 2.0
"""A climb to the event is taken to need at most so many warm-ups."""
_ENDLESS = 20.0
"""In a horizon of so many climbs, too few are cut short to tell them apart."""

_COUNT_RANK = 1
"""The rank of a whole field that rises and falls. A lower rank is likelier to matter."""
_TIME_RANK = 2
"""The rank of any other field that rises and falls."""
_STILL_RANK = 3
"""The rank of a field that never changed in the survey."""
_CLOCK_RANK = 5
"""The rank of a field that moves only one way; one less if it is whole."""
_USELESS = 9
"""The rank of a field that is left out."""


@attrs.define
class _Height(ImportanceFunction):
    """A steady state's height, for a model that has no score."""

    def score(self, state: SteadyState) -> float:
        return float(state.height())


@attrs.define
class _Zero(ImportanceFunction):
    """A score of 0 everywhere, for a model that has neither a score nor a height."""

    def score(self, state: State) -> float:
        return 0.0


@attrs.define
class Fields(ImportanceFunction):
    """A summary that is made of a score and of sums of the saved state's entries.

    Attributes:
        inner: The score, which goes into the first number.
        terms: Each row names a number, and an entry of the saved state to add to it.
        row: Room to save a state in.
    """

    inner: ImportanceFunction
    terms: Array
    row: Array

    def score(self, state: State) -> float:
        return self.inner.score(state)

    def summarize(self, state: State, numbers: Array) -> None:
        state.save(self.row)
        for k in range(len(numbers)):
            numbers[k] = 0.0
        numbers[0] = self.inner.score(state)
        for term in range(len(self.terms)):
            value = self.row[self.terms[term, 1]]
            numbers[self.terms[term, 0]] += value if abs(value) < 1e100 else 0.0


@attrs.define
class _WithTime(ImportanceFunction):
    """A summary, and after it how near the horizon is. That is 0 while `far` or more is left."""

    inner: ImportanceFunction
    far: float

    def score(self, state: State) -> float:
        return self.inner.score(state)

    def way_number(self) -> int | None:
        return self.inner.way_number()

    def quiet_sources(self) -> list[int]:
        return self.inner.quiet_sources()

    def summarize(self, state: Any, numbers: Array) -> None:
        self.inner.summarize(state, numbers[: len(numbers) - 1])
        left = min(max(state.time_left() / self.far, 0.0), 1.0)
        numbers[len(numbers) - 1] = _TIME_STEPS * (1.0 - math.sqrt(left))


def summary_of(
    model: rareq.Model, given: ImportanceFunction | None
) -> tuple[ImportanceFunction, Array]:
    """The summary, and the first scales of its numbers, as a `Grid` takes them."""
    summary, scales = _of_state(model, given)
    frame, settling = model.time_frame(), model.settling()
    if not frame.has_horizon or settling is None:
        return summary, scales
    far = _CLIMB * settling.warm_up
    if frame.horizon > _ENDLESS * far:  # the number stays 0, and both cases share one kernel
        return _WithTime(summary, 1e-300), np.vstack([scales, (0.0, 1.0, _KNEE, 1.0)])
    timed = _WithTime(summary, min(frame.horizon, far))
    return timed, np.vstack([scales, (0.0, 1.0, _TIME_STEPS, 1.0)])


def _of_state(
    model: rareq.Model, given: ImportanceFunction | None
) -> tuple[ImportanceFunction, Array]:
    offered = given or model.summary()
    if offered is None or type(offered).summarize is ImportanceFunction.summarize:
        return _derived(model, offered)
    numbers = np.full(MOST_NUMBERS, math.nan)
    offered.summarize(model.initial_state(), numbers)
    count = max(np.flatnonzero(~np.isnan(numbers)), default=0) + 1
    scales = np.array([(0.0, 1.0, _KNEE, 1.0)] * count)
    scales[0, KNEE] = _MAIN_KNEE
    scales[offered.even_numbers(), KNEE] = _NO_KNEE
    return offered, scales


def _derived(model: rareq.Model, score: ImportanceFunction | None) -> tuple[Fields, Array]:
    """Make a summary from the state's fields, and return it with its scales.

    The first number is the score, or else a sum of the fields that are likeliest to matter. Single
    fields follow. Counts are likelier to matter than times, and what only rises is mostly a clock.
    """
    start = model.initial_state()
    is_steady = isinstance(start, SteadyState)
    with contextlib.suppress(Inapplicable):
        score = score or next(iter(model.importance_functions().values()), None)
    score = score or (_Height() if is_steady else None)
    rows, steps = _survey(model, score or _Zero())
    is_whole = (rows == np.round(rows)).all(axis=0)
    falls, rises = (steps < 0).any(axis=0), (steps > 0).any(axis=0)
    ranks = np.select(
        [rises & falls, rises | falls], [_TIME_RANK - is_whole, _CLOCK_RANK - is_whole], _STILL_RANK
    )[1:]
    if is_steady:  # nothing that only rises can matter there, nor can rareq's own fields
        ranks[ranks > _STILL_RANK] = ranks[: len(attrs.fields(SteadyState))] = _USELESS
    order = [k for k in np.argsort(ranks, kind="stable").tolist() if ranks[k] < _USELESS]
    summed = np.flatnonzero(ranks == min(ranks[ranks != _STILL_RANK], default=_STILL_RANK)).tolist()
    sums = [[] if score else summed]
    if score is not None and len(summed) > 2:
        sums.append(summed)
    sums += [[k] for k in order if [k] not in sums][: MOST_NUMBERS - len(sums)]
    # A field that plain paths leave alone may mark a rare state, so those left over share a number.
    if still := [k for k in np.flatnonzero(ranks == _STILL_RANK).tolist() if [k] not in sums]:
        sums.append(still)
    picks = np.zeros((len(sums), rows.shape[1]))
    for number, entries in enumerate(sums):
        picks[number, np.array(entries, int) + 1] = 1.0
    terms = np.argwhere(picks[:, 1:])
    picks[0, 0] = 1.0
    scales = np.array([_scale(rows @ own, steps @ own) for own in picks])
    scales[0, KNEE] = _MAIN_KNEE
    for number, (k, *_) in enumerate(sums[1:], 1):
        if ranks[k] not in (_COUNT_RANK, _STILL_RANK):
            scales[number, KNEE], scales[number, FINENESS] = _COARSE_KNEE, _COARSE_FINENESS
    return Fields(score or _Zero(), constant(terms, np.int64), np.zeros(start.width())), scales


def _scale(values: Array, steps: Array) -> tuple[float, float, float, float]:
    """A number's row of `Grid.scales`: it counts from the start, in units of a typical step."""
    moved = abs(steps[steps != 0])
    unit = float(np.mean(moved)) if len(moved) else 1.0
    is_whole = (values == np.round(values)).all()
    return (
        values[0],
        float(moved.min(initial=math.inf) if len(moved) else 1) if is_whole else unit,
        _KNEE,
        1.0,
    )


def _survey(model: rareq.Model, score: ImportanceFunction) -> tuple[Array, Array]:
    """The score and the saved state along plain paths, and their changes in single steps."""
    path = rareq.Simulation(model.initial_state(), model.transition(), importance=score).path()
    is_steady = isinstance(path.state, SteadyState)
    age = 0
    rows, steps = [], []

    def row() -> Array:
        saved = np.zeros(path.state.width())
        path.state.save(saved)
        return np.nan_to_num(np.append(path.score(), saved), posinf=0.0, neginf=0.0)

    rows.append(row())
    before = rows[0]
    for _ in range(_SURVEY_STEPS):
        status, age = path.step(), age + 1
        rows.append(row())
        steps.append(rows[-1] - before)
        before = rows[-1]
        if not is_steady and (status != RUNNING or age > _LONGEST_PATH):
            path.restart()
            before, age = rows[0], 0
    return np.array(rows), np.array(steps)
