"""The share of customers who are turned away or give up, which stands beside every answer."""

import math
from typing import Any

import attrs

import rareq
from rareq_plugins.network import dynamics, formulas, replaying
from rareq_plugins.network.forms import ENDLESS, Forms
from rareq_plugins.network.layout import DEADLINES

_EVENTS, _ENOUGH_HITS = 2e6, 2000
"""Plain simulation gets so many events, or stops after so many runs with a loss."""
_FEWEST_HITS = 5


def figures(model: Forms) -> dict[str, Any]:
    """`lost`, unless nobody can be lost or that is the question itself."""
    can_lose = any(queue.capacity or queue.patience for queue in model.queues)
    if not can_lose or model.measure == "loss":
        return {}
    if "lost" not in model.shared:
        model.shared["lost"] = _measured(model)
    found = model.shared["lost"]
    effect = ""
    if model.measure in DEADLINES and not model.count_lost:
        effect = " They do not count as late for that, as count_lost is false."
    elif model.measure == "response" or (model.losing and len(model.queues) == 1):
        effect = " They count as late."
    elif model.measure == "wait" and not model.losing:
        effect = " They are lost at other queues, and do not count as late."
    elif model.measure == "wait":
        effect = f" Those lost at queue {model.names[model.watched or 0]} count as late."
    return {"lost": found | {"text": f"Share of customers lost: {found['text']}.{effect}"}}


def _measured(model: Forms) -> dict[str, Any]:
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


def _figure(share: float | None, error: float | None, text: str) -> dict[str, Any]:
    return {"share": share, "relative_error": error, "text": text}


def _simulated(model: Forms) -> rareq.Tally:
    """A plain path on which every queue has settled, and a loss earns. Its seed is fixed."""
    if model.measure == "cycle" or len(model.relevant) < len(model.queues):
        model = replaying.of_everyone(model)
    try:
        if not model.settling().is_sure:
            return rareq.Tally()
        plain: Any = model.simulation()
        counting = attrs.evolve(plain.transition.dynamics, measure=dynamics.LOSS)
        plain.state.limit = ENDLESS
        simulation = attrs.evolve(
            plain, transition=attrs.evolve(plain.transition, dynamics=counting)
        )
        return rareq.Pilot().run(simulation, _EVENTS, hits=_ENOUGH_HITS)
    except rareq.Outgrown:
        larger = model.enlarged()
        return rareq.Tally() if larger is None else _simulated(larger)
