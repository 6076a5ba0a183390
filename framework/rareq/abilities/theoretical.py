"""The ability to say, with no simulation, how rare the event is."""

import html
import math
from typing import Any

import attrs

from rareq.errors import as_text


@attrs.frozen
class Analysis:
    """What theory says of a model: `figures` for programs, `lines` for people."""

    figures: dict[str, Any]
    lines: list[str]

    def __str__(self) -> str:
        return as_text(self.lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class Theoretical:
    """Knows how fast its probability falls, which guides `size` and fills `analyze`."""

    __slots__ = ()

    def decay_rate(self) -> float | None:
        """γ, where the probability falls as exp(-γ·level); 0 if it does not fall that fast."""
        return None

    def rough_level(self, log_probability: float) -> float | None:
        """About the level that has this probability, by theory alone; inf if none has."""
        rate = self.decay_rate()
        return None if rate is None else -log_probability / rate if rate > 0 else math.inf

    def analyze(self) -> Analysis:
        """The report of `rareq analyze`."""
        rate = self.decay_rate()
        line = "The model gives no decay rate." if rate is None else f"Decay rate: {rate:.6g}"
        return Analysis({"decay_rate": rate}, [line])
