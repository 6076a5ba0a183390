"""A client that times out and retries, as a model file gives it."""

import math
from typing import Literal

import attrs

from rareq import InputError, Law, option
from rareq_plugins.queues.station import check_time

MAX_RETRIES = 1000
"""Of a finite number of retries."""


def _as_data(retries: int | Literal["inf"]) -> int | Literal["inf"]:
    return "inf" if retries == math.inf else retries


@attrs.frozen
class Client:
    """Makes a try again if it has no answer in time, or is lost. The old try stays in its line."""

    timeout: Law | None = option(None, "how long a try may take; by default, for ever")
    retries: int | Literal["inf"] = attrs.field(
        default=0, converter=_as_data, metadata={"help": "how often a request is tried again"}
    )
    backoff: Law | None = option(None, "the time before the first retry; by default none")
    growth: float = option(1.0, "each backoff has this multiple of the scale of the last")

    def __attrs_post_init__(self) -> None:
        if not (0 <= self.most_retries <= MAX_RETRIES or self.retries == "inf"):
            raise InputError(
                f"retries is {self.retries}, and must be from 0 to {MAX_RETRIES:,}, or inf"
            )
        if not 1 <= self.growth <= 100:
            raise InputError(f"growth is {self.growth:g}, and must be from 1 to 100")
        if self.growth != 1 and self.backoff is None:
            raise InputError("growth multiplies the backoff, so give a backoff too")
        for key, law in (("timeout", self.timeout), ("backoff", self.backoff)):
            if law is not None:
                check_time(key, law)
        if self.timeout is not None and not self.timeout.expectation() > 0:
            raise InputError("timeout is always 0, so every try fails")

    @property
    def most_retries(self) -> float:
        """`retries`, as a number."""
        return math.inf if self.retries == "inf" else self.retries

    @property
    def mean_backoff(self) -> float:
        """That of the first retry."""
        return self.backoff.expectation() if self.backoff else 0.0

    def describe(self) -> str:
        """Its keys, in words."""
        facts = [f"mean timeout {self.timeout.expectation():.4g}" if self.timeout else "no timeout"]
        facts.append("endless retries" if self.retries == "inf" else f"retries {self.retries}")
        facts += [f"mean backoff {self.mean_backoff:.4g}"] * (self.backoff is not None)
        facts += [f"growth {self.growth:g}"] * (self.growth != 1)
        return ", ".join(facts)
