"""A finding: what one method made of one model."""

import math
from typing import Any

import attrs

from rareq.errors import Notice
from rareq.results.curve import Curve

LN10 = math.log(10)


@attrs.frozen(kw_only=True)
class Finding:
    """An estimate with its error bar and warnings. A `Result` adds what was asked."""

    log10_probability: float | None
    relative_error: float | None
    interval: tuple[float | None, float]
    warnings: tuple[Notice, ...]
    stopped_by: str
    runs: int = 0
    hits: int = 0
    events: int = 0
    seconds: float = 0.0
    compiled: bool = True
    relative_variance: float | None = None
    asymptotic_efficiency: float | None = None
    figures: dict[str, Any] = attrs.field(factory=dict)
    diagnostics: dict[str, Any] = attrs.field(factory=dict)
    profile: tuple[float, ...] = ()
    curve: Curve | None = attrs.field(default=None, repr=False, eq=False)
    """The estimates at other values that the same runs give. It is not saved."""

    @property
    def trusted(self) -> bool:
        """False where the error bar should not be believed; `warnings` says why."""
        return not any(notice.distrust for notice in self.warnings)
