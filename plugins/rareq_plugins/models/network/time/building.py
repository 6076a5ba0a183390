"""What the state and the engine of a system with a timetable have, beyond those of any other."""

import math
from typing import Any

import attrs
import numpy as np

import rareq
from rareq import Array, Law, constant
from rareq_plugins.laws import Exponential, Gamma
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.laws.arrivals.profile.averages import Averaged
from rareq_plugins.models.network import approximations
from rareq_plugins.models.network.time import forgetting, rounds
from rareq_plugins.models.network.time.outline import Outline
from rareq_plugins.models.network.time.periods import inflow_at, loads_by_period, spread_of
from rareq_plugins.queues.classes import CustomerClass
from rareq_plugins.queues.engine.sources import Sources
from rareq_plugins.queues.lines import NOBODY
from rareq_plugins.queues.timetables import state as columns
from rareq_plugins.queues.timetables.loop import UNSCHEDULED, UNUSED

_ROUND, _PERIOD, _ROW = "busyness", "period's busyness", "row of the log"
"""The names of a profile's further sources."""
_USUAL_HEIGHT = 0.5
"""A state is in the recurrency set up to this many standard deviations over the usual count."""


def further_laws(model: Any) -> dict[str, Law]:
    """The further sources that its profile has."""
    if model.profile is None:
        return {}
    spreads = zip((_ROUND, _PERIOD), model.profile.spreads, strict=True)
    laws: dict[str, Law] = {name: Gamma(spread**-2, mean=1.0) for name, spread in spreads if spread}
    return laws | ({_ROW: Exponential(1.0)} if model.has_logged_rows else {})


def pace_of(model: Any) -> float:
    """The exposure in a unit of time. In the long run it is the mean of the arrivals that count."""
    return 1.0 if model.metric.has_horizon else float(model.outside.sum()) * model.watched_share


def state_fields(model: Any, records: int, others: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `TimedState` that differ from these `others`, of a system's."""
    calendar, slots = model.calendar, model.derived(Outline.of)
    table = np.zeros((len(slots.lengths), columns.SLOT_COLUMNS))
    is_first = np.diff(slots.periods, prepend=-1) > 0
    table[:, columns.LENGTH], table[:, columns.PERIOD] = slots.lengths, slots.periods
    table[:, columns.RATE] = calendar.rates[slots.periods]
    table[:, columns.PROFILE_PERIOD] = calendar.of_profile[slots.periods]
    table[:, columns.DRAWS] = calendar.draws[slots.periods] * is_first
    shared, own = model.profile.spreads if model.profile else (0.0, 0.0)
    is_drawn = table[:, columns.DRAWS] >= (1 if own else 2 if shared else 3)
    table[:, columns.UNTIL_DRAW] = _until_next(is_drawn, slots.lengths)
    usual = np.stack([slots.means, 1 / (slots.deviations + 0.5)], axis=2)
    spacings = [others["pause_spacing"], calendar.round / is_drawn.sum() if is_drawn.any() else 0]
    peaks = loads_by_period(model)
    peaks = np.where(peaks < math.inf, peaks, 0.0).max(axis=0)
    slacks = np.maximum([1 - peaks, 1 - np.array(model.loads)], approximations.LEAST_SLACK)
    easing = np.append(1.0, (slacks[0] / slacks[1]).clip(max=1.0))
    return {
        "slots": constant(table),
        "usual_counts": constant(np.pad(usual, ((0, 0), (1, 0), (0, 0)))),
        "round": calendar.round,
        "pace": pace_of(model),
        "sharpness": 1 / (spread_of(model) or math.inf),
        "arrived_in": np.zeros(records, np.int64),
        "earned_in": np.zeros(len(calendar.lengths)),
        "pause_spacing": float(min(filter(None, spacings), default=0.0)),
        "urgencies": constant(others["urgencies"] * easing),
        "ageing": others["ageing"] * float(easing.min()),
    }


def _until_next(is_drawn: Array, lengths: Array) -> Array:
    """From the end of each slot to the start of the next that is marked."""
    if not is_drawn.any():
        return np.full(len(lengths), math.inf)
    starts = np.append(0.0, np.cumsum(np.tile(lengths, 2)))
    marked = np.flatnonzero(np.tile(is_drawn, 2))
    following = np.arange(len(lengths)) + 1
    return starts[marked[np.searchsorted(marked, following)]] - starts[following]


def engine_fields(model: Any, sources: Sources) -> dict[str, Any]:
    """The arguments of `TimedEngine` that differ from a system's."""
    calendar, queues = model.calendar, model.queues
    duties = np.where([own.schedule is not None for own in queues], calendar.servers, UNSCHEDULED)
    stretches = np.ones((len(queues) + 1, len(calendar.lengths)))
    for j, queue in enumerate(queues, 1):
        if isinstance(queue.service, Averaged):
            stretches[j] = queue.service.factors[calendar.of_profile]
    rows, first_rows = _rows_by_period(model)
    interrupts = [bool(own.schedule and own.schedule.interrupt) for own in queues]
    return {
        "exposures": constant(np.zeros(len(queues) + 1)),
        "has_profile": model.profile is not None,
        "duties": constant(
            np.pad(duties[model.derived(Outline.of).periods], ((0, 0), (1, 0))), int
        ),
        "interrupts": constant([False, *interrupts], np.bool_),
        "round_source": sources.further.get(_ROUND, UNUSED),
        "period_source": sources.further.get(_PERIOD, UNUSED),
        "row_source": sources.further.get(_ROW, UNUSED),
        "rows": constant(rows, np.int64),
        "first_rows": constant(first_rows, np.int64),
        "stretches": constant(stretches),
        "weights": constant(weights_of(model)),
        "exposure_pace": 0.0 if model.metric.has_horizon else pace_of(model),
    }


def _rows_by_period(model: Any) -> tuple[Array, Array]:
    """Rows with no duration are left out, unless a class may need them."""
    if not model.has_logged_rows:
        return np.zeros(0), np.zeros(len(model.profile.lengths) + 1 if model.profile else 2)
    periods = model.profile.measured.counted.periods
    work = sum((model.queues[j].service.durations for j in model.paired), np.zeros(len(periods)))
    rows = np.lexsort((-np.nan_to_num(work), periods))
    if all(own.where is None for own in model.classes) and len(model.paired) < 2:
        rows = rows[~np.isnan(work[rows])]
    return rows, np.searchsorted(periods[rows], np.arange(len(model.profile.lengths) + 1))


def exposures_of(model: Any) -> Array:
    """What each period's earnings are a share of."""
    calendar, metric = model.calendar, model.metric
    if metric.is_time_average or metric.has_horizon:
        return calendar.lengths * pace_of(model)
    if metric.times_one_queue:
        shares = inflow_at(model, model.watched, calendar.rates)
        shares = shares / model.inflows[model.watched]
    else:
        shares = 1 + (calendar.rates - 1 / model.arrivals.expectation()) / model.outside.sum()
    shares = shares * _of_watched_class(model) / model.watched_share
    return calendar.lengths * pace_of(model) * np.where(shares > 1e-12, shares, 0.0)


def _of_watched_class(model: Any) -> Array | float:
    """Its share of each period's arrivals. A `where` takes other shares at other hours."""
    rank, ranking = model.watched_class, model.ranking
    if rank is None or not len(ranking.of_rows):
        return float(model.watched_share)
    ranks, calendar = ranking.of_last(len(model.logged_gaps)), model.calendar
    chances = np.where(ranks == NOBODY, ranking.of_other_rows[rank], ranks == rank)
    of_main = np.nan_to_num(model.profile.means_by_period(chances))[calendar.of_profile]
    others = float(model.outside.sum()) - 1 / model.arrivals.expectation()
    totals = (calendar.rates + others).clip(1e-300)
    return (of_main * calendar.rates + model.watched_share * others) / totals


def weights_of(model: Any) -> Array:
    """1 for each period; or where all `count_alike`, what makes each a like part of the answer."""
    exposures = exposures_of(model)
    if not model.periods_count_alike:
        return np.ones(len(exposures))
    return exposures[exposures > 0].mean() / np.where(exposures > 0, exposures, math.inf)


def frame_of(model: Any) -> rareq.TimeFrame:
    """For a network with a timetable."""
    calendar, pace, in_seconds = model.calendar, pace_of(model), model.unit == "s"
    watched = int(np.argmax(model.loads)) if model.watched is None else model.watched
    periods = []
    for k, exposure in enumerate((exposures_of(model) * weights_of(model)).tolist()):
        figures = {
            "name": calendar.name_of(calendar.edges[k], in_seconds),
            "start": float(calendar.edges[k]),
            "lasting": float(calendar.lengths[k]),
            "rate": float(calendar.rates[k]),
            "servers": int(calendar.servers[k, watched]),
        }
        periods.append(rareq.Period(exposure, figures))
    # A factor joins all times of a round, and a rhythm or a user's part may remember its start.
    is_local = not (spread_of(model) or forgetting.rhythms_of(model) or model.has_own_parts)
    return rareq.TimeFrame(
        horizon=model.time_allowed,
        round=pace * calendar.round,
        changes=tuple((pace * calendar.edges[:-1]).tolist()) if is_local else None,
        periods=tuple(periods),
        at_horizon=model.at_horizon,
        in_seconds=in_seconds,
    )


def settling_of(model: Any) -> rareq.Settling:
    """By theory, as a plain path would take the rhythm of the round for a slow change."""
    time, relaxation = (
        model.derived(forgetting.time_to_forget),
        model.derived(rounds.relaxation_time),
    )
    time = max(time, forgetting.RELAXATIONS * relaxation) if relaxation < math.inf else time
    events = 2 * time * float(model.inflows.sum()) / model.stride
    usual = _USUAL_HEIGHT + math.sqrt(2 * math.log(len(model.queues)))
    is_sure = all(load < 1 or model.is_lossy(j) for j, load in enumerate(model.loads))
    is_sure = is_sure and relaxation < math.inf
    return rareq.Settling(usual, time * pace_of(model), is_sure, max(events, 1.0), _beat(model))


def _beat(model: Any) -> str | None:
    """Why rounds differ, if a fixed rhythm meets each at another phase."""
    for period, variance in forgetting.rhythms_of(model):
        turns = model.calendar.round / period
        if not variance and not math.isclose(turns, round(turns), rel_tol=1e-9):
            return (
                f"a fixed rhythm of {period:g} does not divide the round, so rounds differ. Give "
                "it some jitter, or make the round a multiple of it"
            )
    return None


def steady_twin(model: Any) -> Any:
    """The network with its mean rate and its mean servers at all times, for a long-run share."""
    queues = []
    for queue in model.queues:
        servers = math.ceil(queue.schedule.mean) if queue.schedule else queue.servers
        service = queue.service.tilted(0.0) if isinstance(queue.service, Paired) else queue.service
        queues.append(attrs.evolve(queue, servers=servers, service=service))
    shares = zip(model.ranking.names, model.ranking.shares.tolist(), strict=False)
    changes = {"classes": tuple(CustomerClass(name, share) for name, share in shares)}
    if model.profile is not None:
        changes["arrivals"] = Exponential(1 / model.arrivals.expectation() / model.traffic)  # type: ignore[assignment]
    return model.changed(queues=tuple(queues), **changes)
