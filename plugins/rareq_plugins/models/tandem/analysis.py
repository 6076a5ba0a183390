"""The report of `rareq analyze` for a tandem. Numbers refer to Buijsrogge (2019)."""

import math
from typing import Any

from rareq import Analysis
from rareq_plugins.models.tandem import starts
from rareq_plugins.models.tandem.conditions import necessary_conditions, solves_equality
from rareq_plugins.models.tandem.log import Logged
from rareq_plugins.queues.theory.decay import is_heavy

Part = tuple[dict[str, Any], list[str]]
"""One part of the report: its figures by name, and its lines of text."""


def report(model: Logged) -> Analysis:
    """Every part that applies to the model."""
    independent = _rates, _assumption, _static_tilt, _start, _sizes
    parts = [
        part(model)
        for part in (*(independent if model.memory is None else [_memory]), _watch, _log)
    ]
    return Analysis(
        {key: value for figures, _ in parts for key, value in figures.items()},
        [line for _, lines in parts for line in lines],
    )


def _queues(numbers: list[int]) -> str:
    return f"queue{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}" if numbers else "none"


def _rate(model: Logged, rate: float) -> str:
    if model.watch is not None:
        return f"Decay rate of queue {model.watch}: {rate:.6g}"
    if len(set(model.sizes)) == 1:
        return f"Decay rate: {rate:.6g}"
    source = "a conjecture" if model.worths is None else "a lower bound, and probably exact"
    return f"Decay rate: {rate:.4g} ({source})"


def _watch(model: Logged) -> Part:
    if model.watched_rate is None or model.watched_rate.is_known:
        return {}, []
    bound = model.least_rate()
    line = (
        f"Decay rate of queue {model.watch}: at least {bound:.4g}. That is only a bound, as the "
        "queues before it reshape its arrivals."
    )
    return {"decay_rate_at_least": bound}, [line]


def _rates(model: Logged) -> Part:
    theory, rate = model.theory, model.decay_rate()
    lines, edges = [], []
    for j, theta in enumerate(theory.thetas, 1):
        note = ""
        if math.isinf(theta):
            note = " (no service here exceeds a gap)"
        elif theta > 0 and not solves_equality(model.laws[0], model.laws[j], theta):
            edges.append(j)
            note = " (at the edge of the moment generating function's domain, so (4.8) fails)"
        lines.append(f"theta of queue {j}: {theta:.5g}{note}")
    lines.append(f"Bottleneck by theta: {_queues(theory.bottlenecks)}")
    lines.append(f"Bottleneck by load: {_queues(theory.busiest)}")
    lines += [] if rate is None else [_rate(model, rate)]
    if not model.can_empty and model.watch is None and rate and rate < math.inf:
        lines.append("  But the system never empties, so a cycle overflows in the end.")
    elif rate and rate < math.inf:
        lines.append(f"  Overflow is ten times rarer for every {math.log(10) / rate:.3g} of level.")
    figures = {
        "loads": theory.loads,
        "thetas": theory.thetas,
        "thetas_at_edge": edges,
        "decay_rate": rate,
        "bottlenecks": theory.bottlenecks,
        "load_bottlenecks": theory.busiest,
    }
    return figures, lines


def _memory(model: Logged) -> Part:
    """The rates under arrivals with a memory.

    The asymptotic rate alone would mislead, as one burst can carry the queue far.
    """
    assert model.memory is not None
    theory, rate = model.theory, model.decay_rate()
    figures: dict[str, Any] = {"loads": theory.loads, "load_bottlenecks": theory.busiest}
    lines = [f"Bottleneck by load: {_queues(theory.busiest)}"]
    if rate is None:
        return figures | {"decay_rate": None}, [*lines, "The decay rate is not known."]
    figures |= {"thetas": theory.thetas, "bottlenecks": theory.bottlenecks, "decay_rate": rate}
    lines.append(f"Bottleneck by theta: {_queues(theory.bottlenecks)}")
    lines.append(_rate(model, rate))
    if 0 < rate < math.inf:
        lines.append(
            f"  Far beyond the largest burst, overflow is ten times rarer for every "
            f"{math.log(10) / rate:.3g} of level."
        )
    if len(model.memory.readings) > 1:
        rates = {r.name: r.model.decay_rate() for r in model.readings()}
        figures["decay_rates"] = rates
        lines.append(
            f"  That is at stretch {model.stretch:g}, which theory finds the worst at this level. "
            f"At each: {'; '.join(f'{rate:.3g} at {name}' for name, rate in rates.items())}."
        )
    return figures, lines


def _log(model: Logged) -> Part:
    figures = model.data_figures()
    return figures, [figures["replay"]["text"]] if "replay" in figures else []


def _assumption(model: Logged) -> Part:
    parts = {
        "stable": model.instability() is None,
        "can_overflow": (model.watched_rate.bound if model.watched_rate else model.theory.theta)
        < math.inf,
        "can_empty": model.can_empty,
        "light_tails": not any(map(is_heavy, model.laws[1:])),
    }
    verdicts = [f"{name.replace('_', ' ')}: {'yes' if ok else 'NO'}" for name, ok in parts.items()]
    return {"assumptions": parts}, [f"Assumption 2.3 of Buijsrogge (2019): {'; '.join(verdicts)}"]


def _static_tilt(model: Logged) -> Part:
    covered = len(model.queues) == 2 and model.counts_all and model.starts_a_cycle
    if not covered or model.cannot_be_tilted():
        return {}, []
    conditions = necessary_conditions(model.laws, model.theory)
    if conditions.get("Proposition 4.14") is False and conditions["Theorem 4.13"]:
        verdict = "is not efficient if it acts on the jump chain; do not rely on it"
    elif False in conditions.values():
        verdict = "is not efficient here, however good its error bar looks"
    elif conditions and all(conditions.values()):
        verdict = "may be efficient: the necessary conditions hold, but they prove nothing"
    else:
        verdict = "is not decided by the known conditions"
    words = {True: "holds", False: "FAILS", None: "is too close to call"}
    lines = [f"The state-independent tilt {verdict}."]
    lines += [f"  The condition of {name} {words[holds]}." for name, holds in conditions.items()]
    return {"static_tilt_conditions": conditions, "static_tilt_verdict": verdict}, lines


def _start(model: Logged) -> Part:
    if model.starts_a_cycle or not model.counts_all:
        return {}, []
    if model.residuals is not None:
        return _clocked_start(model, model.residuals)
    rate = model.theory.from_start([count / model.level for count in model.customers])
    single, bounded = len(model.queues) == 1, all(law.support()[1] < math.inf for law in model.laws)
    proved = single and bounded and model.can_empty and not model.cannot_be_tilted()
    status = "Theorem 7.5" if proved else f"a conjecture: Conjecture {7.6 if single else 7.8}"
    status += "" if single or bounded else ", which is stated for bounded times only"
    line = f"Decay rate from this start, if it grows with the level: {rate:.6g} ({status})"
    return {"decay_rate_from_start": rate, "decay_rate_from_start_proved": proved}, [line]


def _clocked_start(model: Logged, residuals: tuple[float, ...]) -> Part:
    """A tandem overflows no later than queue j would alone, with all the customers up to it."""
    gaps, level, rates = model.laws[0], model.level, []
    for j, service in enumerate(model.services, 1):
        ahead, lead = sum(model.customers[:j]) / level, (residuals[j] - residuals[0]) / level
        rates.append(starts.decay_rate(gaps, service, ahead, lead))
    line = "Decay rate γ(x) from this start, if it and its residuals grow with the level:"
    if len(rates) > 1:
        line += f" at most {min(rates):.6g} (a bound, if Conjecture 7.6 and the slides hold)"
        return {"decay_rate_from_start_at_most": min(rates)}, [line]
    line += f" {rates[0]:.6g} (Conjecture 7.6, and the 2021 slides)"
    return {"decay_rate_from_start": rates[0], "decay_rate_from_start_proved": False}, [line]


def _sizes(model: Logged) -> Part:
    if model.counts_all or model.watch is not None:
        return {}, []
    low, conjectured, high = model.theory.with_sizes(model.sizes)
    line = (
        f"With these sizes the decay rate is between {low:.6g} and {high:.6g} (Theorem 3.5); "
        f"Conjecture 3.7 says {conjectured:.6g}."
    )
    if (rate := model.decay_rate() or 0.0) > conjectured:
        line += " The lower bound above exceeds that, so the conjecture fails here."
    elif rate < conjectured:
        line += " The rate above is less, so the conjecture may be too high."
    if not model.can_empty or model.instability():
        line = "Assumption 2.3 fails, so Theorem 3.5 on unequal sizes does not apply."
    return {"decay_rate_bounds": [low, high], "decay_rate_conjecture": conjectured}, [line]
