"""Brings the traces of a model to one unit of time.

A column such as `talk_minutes` shows its unit, but the model's other times may be in that unit too.
So it becomes seconds where they are known to be in seconds, and else the user is asked.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import attrs

from rareq import InputError
from rareq_plugins.laws.mixture import Mixture, unmixed
from rareq_plugins.readers.keys import ASK_UNIT, SECONDS_IN, TraceKeys

TimeUnit = Literal["s", "none"] | None
TIME_UNIT = {
    "help": '"s" if its times are in seconds; "none" keeps the numbers of every named column',
    "earlier": "none",
}
"""The metadata of a model's key `time_unit`."""
Traced = TypeVar("Traced", bound=TraceKeys)


def _gives_seconds(law: Any) -> bool:
    """Whether a law's draws are known to be in seconds.

    That needs a known unit, and the very scale that turns it into seconds. Any other scale may be
    there to make another unit.
    """
    if (unit := getattr(law, "unit_read", None)) is None:
        return False
    return math.isclose(law.scale, SECONDS_IN[unit])


def are_in_seconds(laws: Sequence[object], time_unit: TimeUnit) -> bool:
    """Whether the times of a model with these laws are known to be in seconds."""
    if time_unit is not None:
        return time_unit == "s"
    parts = list(unmixed(laws))
    is_any_kept = any(isinstance(law, TraceKeys) and law.is_kept for law in parts)
    return not is_any_kept and any(map(_gives_seconds, parts))


def in_one_unit(laws: Sequence[Any], has_other_times: bool, time_unit: TimeUnit) -> list[Any]:
    """The laws, with each trace converted to seconds from the unit that its file shows.

    Args:
        laws: All the laws and arrival processes of a model.
        has_other_times: Whether the model has further times, such as a deadline.
        time_unit: The model's key of that name. With "none", no trace is converted.
    """
    if time_unit == "none":
        return [_replaced(law, lambda trace: trace.as_given or trace) for law in laws]
    all_show_units = not has_other_times and all(
        getattr(law, "unit_read", None) and getattr(law, "scale", None) == 1
        for law in unmixed(laws)
    )
    is_known = all_show_units or are_in_seconds(laws, time_unit)
    for law in unmixed(laws) if is_known and time_unit is None else ():
        if isinstance(law, TraceKeys) and law.lacks_unit:
            raise InputError(
                f"{law.trace.name}: its numbers have no unit, and the model's other times are in "
                f"seconds. {ASK_UNIT}"
            )
    return [_replaced(law, lambda trace: in_seconds(trace, is_known)) for law in laws]


def _replaced(law: Any, change: Callable[[TraceKeys], TraceKeys]) -> Any:
    """The law with `change` applied to each trace in it; the same object if none changes."""
    if isinstance(law, Mixture):
        return law.with_each(lambda part: _replaced(part, change))
    return change(law) if isinstance(law, TraceKeys) else law


def in_seconds(law: Traced, are_others_seconds: bool) -> Traced:
    """A trace's law in seconds, converted from the unit that its file shows.

    Raises an InputError that asks for `unit` if the user may have meant the numbers as they stand.
    """
    if (unit := law.unit_read) in (None, "s"):
        return law
    if _gives_seconds(law):
        changes: dict[str, Any] = {
            "scale": 1.0,
            "resolution": law.resolution and law.resolution * law.scale,
        }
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
    changes["unit"] = unit
    converted = attrs.evolve(law, **changes)
    converted.as_given = law
    return converted
