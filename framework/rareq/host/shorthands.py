"""Shorthands: functions of plugins that make a model's keys from a few words."""

import inspect
import typing
from collections.abc import Callable
from typing import Any

import attrs

from rareq.host.hooks import SHORTHAND, Flag
from rareq.host.registry import registry


@attrs.frozen
class Shorthand:
    """Its `function`, its `flags` by the names of their parameters, and the `required` ones."""

    function: Callable[..., dict[str, Any]]
    flags: dict[str, Flag]
    required: tuple[str, ...]


def installed() -> dict[str, Shorthand]:
    """By their names."""
    entries = registry().entries[SHORTHAND.name]
    return {name: _described(entry.factory) for name, (entry, _) in entries.items()}


def _described(function: Callable[..., dict[str, Any]]) -> Shorthand:
    parameters = inspect.signature(function).parameters
    flags = {
        name: mark
        for name, parameter in parameters.items()
        for mark in typing.get_args(parameter.annotation)
        if isinstance(mark, Flag)
    }
    required = tuple(name for name, own in parameters.items() if own.default is own.empty)
    return Shorthand(function, flags, required)
