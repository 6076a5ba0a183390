"""The ability to offer other, easier models in place of this one."""

import contextlib
from collections.abc import Iterator
from typing import Any

from rareq.errors import InputError


class Reducible:
    """Has other forms with the same answer, and milder ones for the cross-check."""

    __slots__ = ()

    def equivalents(self) -> list[Any]:
        """Models with the same answer, the handiest first. A method gets the first it takes."""
        return [self]

    def condensed(self) -> Any:
        """A form with the same answer, in which one event or clock may stand for many.

        Its rare events may weigh very unequally, so only a method that seeks them out may take it.
        """
        return self

    def miniature(self: Any, level: int) -> Any:
        """A similar problem at a low level, for the cross-check. Scale a large start down here."""
        return self.at_level(level)

    def miniatures(self: Any) -> Iterator[Any]:
        """Similar problems at rising levels, for the cross-check; without a level, the model."""
        if self.level is None:
            yield self
            return
        level = 2
        while level <= self.level:
            with contextlib.suppress(InputError):
                yield self.miniature(level)
            level += 1 + level // 3
