"""Cuts a horizon, or a round, into the stretches of which a run samples a span each."""

import math
from typing import Any

import attrs
import numpy as np

from rareq.abilities.timed import TimeFrame
from rareq.errors import Notice
from rareq.interfaces import Simulation, clone, constant
from rareq.interfaces.spans import LENGTH, SPANS, WARM_UP, FirstPassage, PlainSpans, Spans
from rareq.interfaces.steady import Excursion, Settling
from rareq.recipes.settling import batch_of, span_of

_Stretch = tuple[float, float, float, float, float]
"""A row of `PlainSpans.stretches`."""
_SAVING = 2.0
"""Time is sampled only if that is so many times quicker than to play all of it."""
_LONG_RUN = 1e6
"""A horizon of so many events is worth a remark if it has to be played whole."""


def in_spans(simulation: Simulation, settling: Settling, frame: TimeFrame) -> Simulation:
    """The form of a simulation whose estimator and measure work on the A-cycles of spans."""
    state: Any = clone(simulation.state)
    state._usual, state._horizon = settling.usual, frame.horizon
    stretches, periods = stretches_of(settling, frame), len(frame.periods)
    fields: dict[str, Any] = {
        "stretches": constant(stretches),
        "round": frame.round,
        "horizon": frame.horizon,
        "per": 1.0 if frame.has_horizon else sum(row[LENGTH] * row[SPANS] for row in stretches),
        "origin": clone(state),
        "periods": np.zeros(periods),
        "sums": np.zeros(len(stretches) + 1 + 3 * periods),
    }
    estimator = PlainSpans(**fields)
    if not simulation.is_plain:
        estimator = Spans(**fields, batch=batch_of(simulation.estimator, state, settling))
    transition = (FirstPassage if frame.has_horizon else Excursion)(simulation.transition)
    return attrs.evolve(simulation, state=state, transition=transition, estimator=estimator)


def stretches_of(settling: Settling, frame: TimeFrame) -> list[_Stretch]:
    """Those of the quickest way to cover the horizon, or else one round."""
    if not frame.has_horizon:
        length = _in_whole_rounds(span_of(settling), frame)
        whole = [(0.0, settling.warm_up, length, 1.0, 1.0)]
        return _quicker(whole, _between_changes(settling, frame, 0.0, frame.round))
    best = [(0.0, 0.0, frame.horizon, 1.0, 1.0)]
    if _why_not_sampled(settling) or frame.horizon <= settling.warm_up:
        return best
    best = _quicker(best, _all_alike(settling, frame))
    later = _between_changes(settling, frame, settling.warm_up, frame.horizon)
    return _quicker(best, later and [(0.0, 0.0, settling.warm_up, 1.0, 1.0), *later])


def _quicker(best: list[_Stretch], other: list[_Stretch]) -> list[_Stretch]:
    def played(stretches: list[_Stretch]) -> float:
        return sum(row[WARM_UP] + row[LENGTH] for row in stretches)

    return other if other and _SAVING * played(other) < played(best) else best


def _in_whole_rounds(length: float, frame: TimeFrame) -> float:
    return math.ceil(length / frame.round) * frame.round if frame.round else length


def _all_alike(settling: Settling, frame: TimeFrame) -> list[_Stretch]:
    """The start, and then spans that each hold whole rounds, up to the horizon."""
    length, rest = _in_whole_rounds(span_of(settling), frame), frame.horizon - settling.warm_up
    if not (count := math.floor(rest / length)):
        return []
    start = settling.warm_up + math.fmod(rest, length) if frame.round else settling.warm_up
    length = length if frame.round else rest / count
    return [(0.0, 0.0, start, 1.0, 1.0), (0.0, start, length, count, 1.0)]


def _between_changes(
    settling: Settling, frame: TimeFrame, begin: float, end: float
) -> list[_Stretch]:
    """Those that cover this time. What lies within a warm-up of a change is played whole."""
    if frame.changes is None or not frame.round:
        return []
    warm_up, period = settling.warm_up, frame.round
    changes = np.array(frame.changes)
    edges = np.concatenate([changes - warm_up, changes + warm_up, [begin, end]])
    edges = np.unique(np.append((edges - begin) % period, period)) + begin
    found = []
    for low, high in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        middle = (low + high) / 2
        apart = abs((changes - middle + period / 2) % period - period / 2)
        is_even = apart.min(initial=math.inf) > warm_up
        spans = math.ceil((high - low) / span_of(settling)) if is_even else 1
        if (rounds := math.ceil((end - middle) / period)) > 0:
            found.append((low - warm_up, warm_up, (high - low) / spans, spans, rounds))
    return found


def _why_not_sampled(settling: Settling) -> str | None:
    """Why one span of a horizon cannot stand for another, if that is so."""
    return settling.ageing or (None if settling.is_sure else "the model does not clearly settle")


def remarks(settling: Settling | None, frame: TimeFrame) -> list[Notice]:
    """Warnings about how the time is covered."""
    if settling is None or frame.is_steady or (reason := _why_not_sampled(settling)) is None:
        return []
    if not frame.has_horizon:
        message = f"The runs may not show the long run, as {reason}."
        return [Notice("not-settled", message, distrust=True)]
    if frame.horizon / settling.warm_up * settling.events < _LONG_RUN:
        return []
    return [Notice("whole-horizon", f"Each run plays the whole horizon, as {reason}.")]
