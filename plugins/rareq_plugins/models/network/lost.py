"""The share of customers who are turned away or give up, which stands beside every answer."""

import math
from typing import Any, TypedDict

import attrs

import rareq
from rareq_plugins.models.network import formulas, replaying
from rareq_plugins.models.network.building import Buildable
from rareq_plugins.queues.parts import Loss

_EVENTS = 2e6
"""Plain simulation gets so many events, which takes a fraction of a second."""
_ENOUGH_HITS = 2000
"""It stops after so many runs with a loss, which give about two digits."""
_FEWEST_HITS = 5
"""With fewer, no share is given."""


class _Lost(TypedDict):
    """The share that is lost and its relative error, where they are known, and both in words."""

    share: float | None
    relative_error: float | None
    text: str


def figures(model: Buildable) -> dict[str, Any]:
    """A result's figure `lost`; nothing if nobody can be lost, or if that is the question."""
    can_lose = any(queue.can_lose for queue in model.queues)
    if not can_lose or model.metric.level_is_room or model.metric.has_horizon:
        return {}
    if "lost" not in model.shared:
        model.shared["lost"] = _measured(model)
    found = model.shared["lost"]
    if model.client is not None:
        return {"lost": found | {"text": f"Share of tries that are lost: {found['text']}."}}
    effect = ""
    if model.metric.has_deadline and not model.count_lost:
        effect = " They do not count as late for that, as count_lost is false."
    elif model.metric.times_whole_stay or (model.losing and len(model.queues) == 1):
        effect = " They count as late."
    elif model.metric.times_one_queue and not model.losing:
        effect = " They are lost at other queues, and do not count as late."
    elif model.metric.times_one_queue:
        effect = f" Those lost at queue {model.names[model.watched or 0]} count as late."
    return {"lost": found | {"text": f"Share of customers lost: {found['text']}.{effect}"}}


def _measured(model: Buildable) -> _Lost:
    """The share from a formula if there is one, else from the replay, else by plain simulation."""
    if (log_share := formulas.log_lost(model)) is not None:
        share = math.exp(log_share)
        return _figure(share, 0.0, f"{share:.3g}" if share else "under 1e-300")
    if model.is_led_by_replay:
        share = replaying.share_lost(model)
        return _figure(share, None, f"{share:.3g} in the log's own order")
    tally = _simulated(model)
    if tally.hits < _FEWEST_HITS:
        text = f"too small to show in {tally.events:,} events of plain simulation"
        return _figure(None, None, text if tally.runs else "not known, as it settles too slowly")
    share = min(math.exp(tally.log_mean), 1.0)
    return _figure(share, tally.relative_error, f"{share:.2g} ± {tally.relative_error:.0%}")


def _figure(share: float | None, error: float | None, text: str) -> _Lost:
    return {"share": share, "relative_error": error, "text": text}


def _simulated(model: Buildable) -> rareq.Tally:
    """Count the losses by plain simulation of the steady state, with a fixed seed."""
    if model.metric.is_cycle or len(model.relevant) < len(model.queues):
        model = replaying.of_everyone(model)
    if not model.has_standard_parts:  # whose height would follow the metric that `Loss` replaces
        question = {"level": 1, "deadline": None, "start": None, "residuals": None}
        model = model.changed(measure="arrival", count_lost=True, watch_class=None, **question)
    try:
        if model.verdict.notice is not None or not model.settling().is_sure:
            return rareq.Tally()
        plain: Any = model.simulation()
        counting = attrs.evolve(plain.transition.dynamics, metric=Loss())
        simulation = attrs.evolve(
            plain, transition=attrs.evolve(plain.transition, dynamics=counting)
        )
        return rareq.Pilot().run(simulation, _EVENTS, hits=_ENOUGH_HITS)
    except rareq.Outgrown:
        larger = model.enlarged()
        return rareq.Tally() if larger is None else _simulated(larger)
