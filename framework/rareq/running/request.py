"""What the user asked of every level, and where its runs are made and saved."""

from collections.abc import Callable

import attrs

from rareq.running.checkpoint import Checkpoint
from rareq.running.clock import Deadline
from rareq.running.cluster import Cluster
from rareq.running.pilot import Pilot
from rareq.statistics.tally import Tally

# The independent random streams of one seed. To renumber them would change every seed's digits.
MAIN = 0
DENOMINATOR = 1
TUNING = 2
CHECKING = 3
CHOOSING = 4
FIGURES = 5
READING = 6
DECIDING = 7
WITNESSING = 8


@attrs.frozen
class Request:
    """The settings of `estimate`, checked and with their defaults filled in."""

    relative_error: float
    runs: int | None
    seed: int
    replicated: bool
    workers: int
    checkpoint: Checkpoint
    cluster: Cluster | None = None
    report: Callable[[Tally], None] | None = None

    def pilot(self, stream: tuple[int, ...], deadline: Deadline) -> Pilot:
        """A pilot whose effort suits the precision."""
        error = 0.01 if self.runs else self.relative_error
        effort = 0.25 if error >= 0.1 else 4.0 if error < 0.003 else 1.0
        return Pilot((self.seed, *stream), deadline, effort, self.replicated)
