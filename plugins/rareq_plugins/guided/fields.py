"""The numbers that sum up a state: those that the model offers, or else its state's fields."""

import contextlib
import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import RUNNING, Array, ImportanceFunction, Inapplicable, constant
from rareq_plugins.guided.grid import FINENESS, KNEE

MOST_NUMBERS, _USELESS = 10, 9
_MAIN_KNEE, _KNEE, _COARSE_KNEE = 40.0, 6.0, 1.5
_SURVEY_STEPS, _LONGEST_PATH = 1500, 300


@attrs.define
class _Height(ImportanceFunction):
    def score(self, state: Any) -> float:
        return float(state.height())


@attrs.define
class _Level(ImportanceFunction):
    def score(self, state: Any) -> float:
        return 0.0


@attrs.define
class Fields(ImportanceFunction):
    """A score, and sums of the saved state's entries. A row of `terms` is a number and an entry."""

    inner: ImportanceFunction
    terms: Array
    row: Array

    def score(self, state: Any) -> float:
        return self.inner.score(state)

    def summarize(self, state: Any, numbers: Array) -> None:
        state.save(self.row)
        for k in range(len(numbers)):
            numbers[k] = 0.0
        numbers[0] = self.inner.score(state)
        for term in range(len(self.terms)):
            value = self.row[self.terms[term, 1]]
            numbers[self.terms[term, 0]] += value if abs(value) < 1e100 else 0.0


def summary_of(
    model: rareq.Model, given: ImportanceFunction | None
) -> tuple[ImportanceFunction, Array]:
    """The summary, and the first scales of its numbers, as a `Grid` takes them."""
    offered = given or model.summary()
    if offered is None or type(offered).summarize is ImportanceFunction.summarize:
        return _derived(model, offered)
    numbers = np.full(MOST_NUMBERS, math.nan)
    offered.summarize(model.initial_state(), numbers)
    count = max(np.flatnonzero(~np.isnan(numbers)), default=0) + 1
    scales = np.array([(0.0, 1.0, _KNEE, 1.0)] * count)
    scales[0, KNEE] = _MAIN_KNEE
    return offered, scales


def _derived(model: rareq.Model, score: ImportanceFunction | None) -> tuple[Fields, Array]:
    """The score, or else a sum of the likeliest fields; then single fields, the likeliest first.

    Counts are likelier to matter than times are, and what only ever rises is mostly a clock.
    """
    start: Any = model.initial_state()
    is_steady = isinstance(start, rareq.SteadyState)
    with contextlib.suppress(Inapplicable):
        score = score or next(iter(model.importance_functions().values()), None)
    score = score or (_Height() if is_steady else None)
    rows, steps = _survey(model, score or _Level())
    is_whole = (rows == np.round(rows)).all(axis=0)
    falls, rises = (steps < 0).any(axis=0), (steps > 0).any(axis=0)
    ranks = np.select([rises & falls, rises | falls], [2 - is_whole, 5 - is_whole], 3)[1:]
    if is_steady:  # nothing that only rises can matter there, nor can rareq's own fields
        ranks[ranks > 3] = ranks[: len(attrs.fields(rareq.SteadyState))] = _USELESS
    order = [k for k in np.argsort(ranks, kind="stable").tolist() if ranks[k] < _USELESS]
    summed = np.flatnonzero(ranks == min(ranks[ranks != 3], default=3)).tolist()
    sums = [[] if score else summed, *[summed] * (score is not None and len(summed) > 2)]
    sums += [[k] for k in order if [k] not in sums][: MOST_NUMBERS - len(sums)]
    # A field that plain paths leave alone may mark a rare state, so those left over share a number.
    if still := [k for k in np.flatnonzero(ranks == 3).tolist() if [k] not in sums]:
        sums.append(still)
    picks = np.zeros((len(sums), rows.shape[1]))
    for number, entries in enumerate(sums):
        picks[number, np.array(entries, int) + 1] = 1.0
    terms = np.argwhere(picks[:, 1:])
    picks[0, 0] = 1.0
    scales = np.array([_scale(rows @ own, steps @ own) for own in picks])
    scales[0, KNEE] = _MAIN_KNEE
    for number, (k, *_) in enumerate(sums[1:], 1):
        if ranks[k] not in (1, 3):
            scales[number, KNEE], scales[number, FINENESS] = _COARSE_KNEE, 0.5
    return Fields(score or _Level(), constant(terms, np.int64), np.zeros(start.width())), scales


def _scale(values: Array, steps: Array) -> tuple[float, float, float, float]:
    """It counts from the start, in units of a usual step."""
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
    is_steady, age, rows, steps = isinstance(path.state, rareq.SteadyState), 0, [], []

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
