"""The round that a profile and the schedules have in common, cut into periods."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, InputError
from rareq_plugins.laws.arrivals import Profile
from rareq_plugins.laws.arrivals.profile.counting import time_of_day
from rareq_plugins.laws.lengths import MAX_PERIODS, has_unit

_MOST_ROUNDS = 10
"""The common round may hold so many of the longest. With more, a length is probably mistyped."""
_ROUNDING = 1e-9
"""Moments within this share of the round are one."""


@attrs.frozen(eq=False)
class Calendar:
    """A period lasts until the profile or any schedule moves on.

    Attributes:
        edges: Where the periods begin, and then the length of the round.
        of_profile: The profile's period in each; 0 without a profile.
        rates: The mean rate of the main arrivals in each.
        servers: By period and queue, those of each replica.
        draws: As the column `DRAWS` of a slot.
    """

    edges: Array
    of_profile: Array
    rates: Array
    servers: Array
    draws: Array

    @classmethod
    def of(cls, model: Any) -> Self:
        """That of a network with a profile or a schedule."""
        profile: Profile | None = model.profile
        rhythms = {"the profile": profile.lengths} if profile else {}
        for name, queue in zip(model.names, model.queues, strict=True):
            if queue.schedule is not None:
                rhythms[f"the schedule of queue {name}"] = queue.schedule.lengths
        edges = _common_edges(rhythms)
        middles = (edges[:-1] + edges[1:]) / 2
        servers = [
            np.array(queue.schedule.counts)[period_at(middles, queue.schedule.lengths)]
            if queue.schedule
            else np.full(len(middles), queue.servers)
            for queue in model.queues
        ]
        own, draws = np.zeros((2, len(middles)), int)
        rates = np.full(len(middles), 1 / model.arrivals.expectation())
        if profile is not None:
            own, rounds = period_at(middles, profile.lengths), middles // profile.lengths.sum()
            is_new_round = np.diff(rounds, prepend=-1) > 0
            draws = np.where(is_new_round, 2, np.diff(own, prepend=-1) != 0)
            rates = profile.paced_rates[own]
        return cls(edges, own, rates, np.column_stack(servers), draws)

    @property
    def round(self) -> float:
        """Its length."""
        return float(self.edges[-1])

    @property
    def lengths(self) -> Array:
        """Those of the periods."""
        return np.diff(self.edges)

    def name_of(self, moment: float, in_seconds: bool) -> str:
        """A moment of the round: its time of day, if the round is made of hours."""
        is_clock = in_seconds and self.round % 3600 == 0
        return time_of_day(moment, self.round) if is_clock else f"{moment:g}"


def period_at(moments: Array, lengths: Array) -> Array:
    """For each moment, the period that holds it, where periods of these lengths repeat."""
    return np.searchsorted(np.cumsum(lengths), moments % lengths.sum())


def _common_edges(rhythms: dict[str, Array]) -> Array:
    rounds = {name: float(lengths.sum()) for name, lengths in rhythms.items()}
    longest = max(rounds, key=rounds.__getitem__)
    times = 1
    for name, own in rounds.items():
        ratio = Fraction(rounds[longest] / own).limit_denominator(_MOST_ROUNDS)
        times = math.lcm(times, ratio.denominator)
        if times > _MOST_ROUNDS or not math.isclose(
            ratio * own, rounds[longest], rel_tol=_ROUNDING
        ):
            raise InputError(
                f"{longest} has a round of {rounds[longest]:g} and {name} one of {own:g}, so they "
                "have no common round. Give them lengths with the same sum"
            )
    whole = times * rounds[longest]
    repeats = [round(whole / own) for own in rounds.values()]
    tiled = zip(rhythms.values(), repeats, strict=True)
    if max(len(lengths) * count for lengths, count in tiled) > MAX_PERIODS:
        raise InputError(f"the common round has over {MAX_PERIODS:,} periods, which is the limit")
    tiled = zip(rhythms.values(), repeats, strict=True)
    ends = np.sort(np.concatenate([np.cumsum(np.tile(own, count)) for own, count in tiled]))
    ends = ends[np.diff(ends, append=math.inf) > _ROUNDING * whole]
    return np.concatenate([[0.0], ends[:-1], [whole]])


def check(model: Any) -> None:
    """Refuse a horizon, a profile or a schedule that has no clear meaning."""
    _check_horizon(model)
    schedules: Sequence[Any] = [queue.schedule for queue in model.queues if queue.schedule]
    if not (schedules or model.profile):
        return
    if model.metric.is_cycle:
        raise InputError(
            "with a profile or a schedule, a busy cycle depends on when it begins; ask for the "
            "measure 'within', or for a long-run one such as 'wait'"
        )
    if model.ring is not None:
        raise InputError(
            "a log is played in stretches, which keep no time of day, so it cannot go with a "
            'schedule; read it as law = "profile"'
        )
    is_worded = any(has_unit(own.lasting) for own in schedules)
    if (is_worded or (model.profile and model.profile.needs_seconds)) and model.unit != "s":
        raise InputError(
            "lasting has a unit, and the model's rates and other times may be in that one or in "
            'seconds. Set time_unit = "s" if they are in seconds, or write lasting in their unit'
        )
    _ = model.calendar  # it raises


def _check_horizon(model: Any) -> None:
    if not model.metric.has_horizon:
        if model.horizon is not None:
            raise InputError(
                f"horizon has no meaning with {model._measure_key}; it is for 'within'"
            )
    elif model.horizon is None:
        raise InputError(f"{model._measure_key} needs a horizon, the time by which it is asked")
    elif isinstance(model.horizon, str) and model.unit != "s":
        raise InputError(
            "horizon has a unit, and the model's other times may be in that one or in seconds. Set "
            'time_unit = "s" if they are in seconds, or write horizon in their unit'
        )
    elif model.ring is not None:
        raise InputError(
            "a log has no time 0 that stands for the start of a horizon; ask for a long-run "
            'measure, or read it as law = "profile"'
        )
    else:
        _ = model.time_allowed  # it raises
