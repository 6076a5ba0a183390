"""Brings the traces of a model to one unit of time.

A column such as `talk_minutes` shows its unit, but the model's other times may be in that unit too.
So it becomes seconds where they are known to be in seconds, and else the user is asked.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import attrs

from rareq import InputError
from rareq_plugins.laws.keys import SECONDS_IN, TraceKeys
from rareq_plugins.laws.mixture import Mixture, unmixed

TimeUnit = Literal["s", "none"] | None
TIME_UNIT = {
    "help": '"s" if its times are in seconds; "none" keeps the numbers of every named column',
    "earlier": "none",
}
"""The metadata of a model's key `time_unit`."""


def _gives_seconds(law: Any) -> bool:
    """A scale may be there to make another unit, unless it is the very one that makes seconds."""
    if (unit := getattr(law, "unit_read", None)) is None:
        return False
    return math.isclose(law.scale, SECONDS_IN[unit])


def are_in_seconds(laws: Sequence[Any], time_unit: TimeUnit) -> bool:
    """Whether the times of a model with these laws are known to be in seconds."""
    if time_unit is not None:
        return time_unit == "s"
    parts = list(unmixed(laws))
    is_any_kept = any(isinstance(law, TraceKeys) and law.is_kept for law in parts)
    return not is_any_kept and any(map(_gives_seconds, parts))


def in_one_unit(laws: Sequence[Any], has_other_times: bool, time_unit: TimeUnit) -> list[Any]:
    """The laws, with each unit applied that a trace shows.

    `has_other_times` tells that the model has more times, such as a deadline.
    """
    if time_unit == "none":
        return [_replaced(law, lambda trace: trace.as_given or trace) for law in laws]
    all_show_units = not has_other_times and all(
        getattr(law, "unit_read", None) and law.scale == 1 for law in unmixed(laws)
    )
    is_known = all_show_units or are_in_seconds(laws, time_unit)
    return [_replaced(law, lambda trace: in_seconds(trace, is_known)) for law in laws]


def _replaced(law: Any, change: Any) -> Any:
    if isinstance(law, Mixture):
        parts = tuple(_replaced(part, change) for part in law.laws)
        is_same = all(new is old for new, old in zip(parts, law.laws, strict=True))
        return law if is_same else attrs.evolve(law, laws=parts)
    return change(law) if isinstance(law, TraceKeys) else law


def in_seconds(law: Any, are_others_seconds: bool) -> Any:
    """The trace's law with the unit that it shows written in, or an error that asks for it."""
    if (unit := law.unit_read) in (None, "s"):
        return law
    if _gives_seconds(law):
        changes = {"scale": 1.0, "resolution": law.resolution * law.scale}
    elif are_others_seconds and law.scale == 1 and not law.resolution:
        changes = {}
    else:
        doubt = "the model's other times may be in that unit or in seconds"
        if are_others_seconds:
            doubt = f"its {'resolution' if law.scale == 1 else 'scale'} may allow for that or not"
        raise InputError(
            f'{law.trace.name}: its numbers are in {unit}, and {doubt}. Set unit = "{unit}" to '
            'turn them into seconds, or unit = "none" to keep them as they stand'
        )
    converted = attrs.evolve(law, unit=unit, **changes)
    converted.as_given = law
    return converted
