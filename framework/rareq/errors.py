"""What rareq raises, and the warnings that travel with a result."""

import difflib
import re
from collections.abc import Iterable

import attrs

_CONTROLS = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """One line, with control characters spelt out, so that no file can steer a terminal."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def as_text(lines: Iterable[str]) -> str:
    """The lines joined. A line break inside one, as from a name in a file, begins no new line."""
    return "\n".join(map(printable, lines))


class InputError(ValueError):
    """A model, option or file that cannot be used. The message names the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())


class Inapplicable(InputError):
    """A method cannot serve this model. `auto` moves on to the next one."""


class Outgrown(InputError):
    """A path needed more room than its state has. rareq begins again with `Model.enlarged`."""


class OutOfTime(Exception):
    """The time limit came before some work was done."""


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
