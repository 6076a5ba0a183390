"""Lengths of periods, as a model file gives them: numbers, or text such as "30min"."""

import math

import numpy as np

from rareq import Array, InputError

Length = float | str
Lengths = Length | tuple[Length, ...]
MAX_PERIODS = 10_080
"""The most in one round: the minutes of a week."""


def length_of(key: str, given: Length) -> float:
    """One length. Text becomes seconds."""
    length: float | None = None if isinstance(given, str) else given
    if isinstance(given, str):
        from rareq_plugins.readers.cells.durations import seconds_in  # it imports pyarrow

        length = seconds_in(given)
    if length is None:
        raise InputError(f'{key} is {given!r}, and must be a time such as 8 or "30min"')
    if not 0 < length < math.inf:
        raise InputError(f"{key} is {given!r}, and must be above 0")
    return float(length)


def lengths_of(given: Lengths, count: int, noun: str) -> Array:
    """The key `lasting`, for so many `noun`."""
    if not 1 <= count <= MAX_PERIODS:
        raise InputError(f"{noun} has {count:,} entries, and must have from 1 to {MAX_PERIODS:,}")
    if not isinstance(given, tuple | list):
        return np.full(count, length_of("lasting", given))
    if len(given) != count:
        raise InputError(
            f"lasting has {len(given)} lengths, but there are {count} {noun}; give one for each, "
            "or one for all"
        )
    return np.array([length_of("an entry of lasting", own) for own in given])


def has_unit(given: Lengths | None) -> bool:
    """Whether any of them is text, and so is in seconds."""
    return any(isinstance(own, str) for own in (given if isinstance(given, tuple) else [given]))
