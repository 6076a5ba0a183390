"""Servers whose number follows the clock."""

from typing import Any, Self

import attrs

from rareq import Array, InputError, option
from rareq_plugins.laws.lengths import Lengths, lengths_of


def _listed(given: Lengths) -> Lengths:
    return tuple(given) if isinstance(given, list) else given


@attrs.frozen
class Schedule:
    """So many servers in each period in turn, round and round. Each replica has that many."""

    counts: tuple[int, ...] = attrs.field(converter=tuple, metadata={"help": "for each period"})
    lasting: Lengths = attrs.field(
        converter=_listed, metadata={"help": "the length of each period, or of all"}
    )
    interrupt: bool = option(False, "a server whose shift ends puts its customer back in the line")

    def __attrs_post_init__(self) -> None:
        if len(self.lengths) and not (min(self.counts) >= 0 and max(self.counts) > 0):
            raise InputError("counts must be from 0 up, and at least one above 0")

    def with_counts(self, counts: Any) -> Self:
        """The same periods with other servers."""
        return attrs.evolve(self, counts=counts)

    @property
    def lengths(self) -> Array:
        """Those of the periods."""
        return lengths_of(self.lasting, len(self.counts), "counts")

    @property
    def mean(self) -> float:
        """The servers on duty, over a whole round."""
        return float(self.lengths @ self.counts / self.lengths.sum())


class Scheduled(int):
    """A queue's `servers` under a schedule. As a number it is the most that are ever on duty."""

    stands_for: Schedule

    @classmethod
    def of(cls, schedule: Schedule) -> Self:
        """For this schedule."""
        servers = cls(max(schedule.counts))
        servers.stands_for = schedule
        return servers
