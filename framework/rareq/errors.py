"""What rareq raises, and the warnings that travel with a result."""

import difflib
from collections.abc import Iterable

import attrs


class InputError(ValueError):
    """A model, option or file that cannot be used. The message names the cause."""


class Inapplicable(InputError):
    """A method cannot serve this model. `auto` moves on to the next one."""


class OutOfTime(Exception):
    """The time limit came before a solver had its answer."""


@attrs.frozen
class Notice:
    """A warning on a result: a stable `code`, and a `message` that says what to do next.

    With `distrust`, the result's error bar should not be believed.
    """

    code: str
    message: str
    distrust: bool = False


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(word.lower(), names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "it takes none"
