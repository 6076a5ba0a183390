"""What is kept of a trace file once it has been read."""

from pathlib import Path

import attrs
import numpy as np

from rareq import Array, Notice


def gaps_between(instants: Array, tick: float) -> Array:
    """The gaps, once each instant has moved to a place within its tick, the same at every call."""
    return np.diff(np.sort(instants + tick * np.random.default_rng(0).random(len(instants))))


@attrs.frozen(eq=False)
class Stamps:
    """The sorted `instants` as the file gives them, each with its text and its line."""

    instants: Array
    texts: Array
    lines: Array
    resolution: float
    scale: float

    def gaps(self, tick: float) -> Array:
        """The gaps in the model's unit, with the instants spread over this tick of the file's."""
        return self.scale * gaps_between(self.instants, tick)

    def where(self, arrival: int) -> tuple[str, int]:
        """The text and the line of an arrival, counted from 0 in the order of time."""
        return self.texts[arrival].decode(errors="ignore"), int(self.lines[arrival])


@attrs.frozen(eq=False)
class Trace:
    """Durations in the file's order, or the gaps between `stamps` in the order of time."""

    file: Path
    values: Array
    notices: tuple[Notice, ...]
    stamps: Stamps | None

    def __deepcopy__(self, _: object) -> "Trace":
        return self
