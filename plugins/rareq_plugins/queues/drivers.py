"""What drives the answer, in words for a report: which burst, or which long requests."""

from typing import Any

import numpy as np

from rareq_plugins.laws import measured
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.queues.description import Description
from rareq_plugins.queues.evidence.record import Record

TIME_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
"""The units of a time, each with its seconds, from the longest down."""
_FEWEST_ROWS = 20
"""The run-up to the worst moment has at least so many requests."""
_PEAKS_IN_RUN_UP = 2
"""Else it has this multiple of those who are then present."""
_CLEARLY_MORE = 1.3
"""A rate or a duration is a cause from this multiple of the usual one."""
_LONGEST_SHOWN = 3


def of(model: Description, record: Record | None, busiest: int) -> list[str]:
    """The paragraphs. `busiest` is the queue that matters most, from 0."""
    paragraphs = [] if record is None else _worst_moment(model, record, busiest)
    if len(model.queues) > 1:
        load = model.loads[busiest]
        role = "is the busiest" if model.watched is None else "is watched"
        paragraphs.append(f"Queue {model.names[busiest]} {role}, at a load of {load:.2g}.")
    for _, law in measured.with_tails(model.services[busiest]):
        if (tail := law.sample.tail(law.tail_kind)) is not None:
            longest = time_in_words(float(law.sample.values[-1]), model)
            paragraphs.append(
                f"The longest measured service took {longest}. Longer ones can add to this chance, "
                f"and they come from {tail.describe()}."
            )
    return paragraphs


def _worst_moment(model: Description, record: Record, busiest: int) -> list[str]:
    arrivals: Any = model.arrivals
    timeline, gaps, service = record.timeline(), arrivals.trace.values, model.services[busiest]
    count = max(_FEWEST_ROWS, int(_PEAKS_IN_RUN_UP * timeline.peaks.max()))
    rows = np.arange(max(timeline.arrival - count, 0), timeline.arrival)
    if not len(rows):
        return []
    span = float(gaps[rows].sum())
    pace = gaps.mean() * len(rows) / max(span, 1e-300)
    lead = time_in_words(span, model)
    rate = f"{pace:.1f} times the mean rate" if span else "the same instant"
    text = (
        f"The worst moment in the log is around {timeline.when}. In the {lead} "
        f"before it, {len(rows):,} requests came, at {rate}."
    )
    causes = ["a burst of arrivals"] * bool(pace > _CLEARLY_MORE)
    if not isinstance(service, Paired) or np.isnan(service.durations[rows]).all():
        return [text]
    length = float(np.nanmean(service.durations[rows])) / (service.expectation() or 1.0)
    text += f" They took {length:.1f} times as long as usual."
    causes += ["long requests"] * (length > _CLEARLY_MORE)
    if causes:
        text += f" So it came from {' and from '.join(causes)}."
    return [text, _longest(model, service, rows)]


def _longest(model: Description, service: Paired, rows: np.ndarray) -> str:
    """The longest of the requests in these rows, each with its place in the log."""
    arrivals: Any = model.arrivals
    known = rows[~np.isnan(service.durations[rows])]
    longest = known[np.argsort(-service.durations[known], kind="stable")[:_LONGEST_SHOWN]]
    items = (
        f"{time_in_words(float(service.durations[row]), model)} "
        f"({arrivals.trace.stamps.where(row + 1)[2]})"
        for row in longest.tolist()
    )
    usual = time_in_words(service.expectation(), model)
    return f"The longest of them took {', '.join(items)}. The mean request takes {usual}."


def time_in_words(time: float, model: Description) -> str:
    """A time in the model's unit, in a unit that suits its size."""
    if model.unit != "s":
        return f"{time:.3g} {model.unit}"
    name, seconds = next((pair for pair in TIME_UNITS if time >= 3 * pair[1]), TIME_UNITS[-1])
    return f"{time / seconds:.3g} {name}"
