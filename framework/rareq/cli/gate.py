"""`estimate --require`: an exit status that says whether a chance is surely low enough."""

from typing import Self

import attrs
import click

from rareq.errors import InputError
from rareq.results import words
from rareq.results.result import Result, Results

MET = 0
MISSED = 3
UNDECIDED = 4
_VERDICTS = {
    MET: "is met",
    MISSED: "is NOT met",
    UNDECIDED: (
        "is NOT shown: the result is not trusted, or its interval or the tail beyond its sample "
        "allows for more"
    ),
}


@attrs.frozen
class Gate:
    """The log10 of the highest chance that passes."""

    log10_limit: float

    @classmethod
    def of(cls, required: str) -> Self:
        """From the flag's text."""
        try:
            return cls(words.log10_of(required))
        except InputError:
            raise InputError(
                f"--require is {required}, and must be between 0 and 1, such as 1e-9"
            ) from None

    def status(self, results: Results) -> int:
        """Says the verdict. Of several levels, each must pass, and one that is above decides."""
        statuses = set(map(self._status_of, results))
        status = MISSED if MISSED in statuses else max(statuses)
        limit = words.scientific(self.log10_limit)
        click.echo(f"The requirement of at most {limit} {_VERDICTS[status]}.", err=True)
        return status

    def _status_of(self, result: Result) -> int:
        low, high = result.interval
        if not result.trusted:
            return UNDECIDED
        if result.log10_probability is None and result.stopped_by == "solved":
            return MET  # it is exactly 0
        cautious = result.figures.get("tail", {}).get("log10_cautious", high)
        if max(high, cautious) <= self.log10_limit:
            return MET
        return MISSED if low is not None and low > self.log10_limit else UNDECIDED
