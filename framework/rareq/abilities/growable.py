"""The ability to begin again with a larger state."""

from typing import Self


class Growable:
    """Has a state of fixed size, which a path may outgrow."""

    __slots__ = ()

    def enlarged(self) -> Self | None:
        """The model with more room in its state, after a step raised `Outgrown`; None if none."""
        return None
