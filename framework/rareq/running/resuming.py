"""Whether saved runs came from the code and the model that are here now."""

import functools
import math
import sys
from pathlib import Path
from typing import Self

import attrs
import numpy as np

from rareq.compiler import digest
from rareq.running.batch import UNLIMITED, Job
from rareq.running.clock import Deadline, StopFlag, wait_for
from rareq.statistics.tally import Tally

TOOLCHAIN = "rareq and python"
_REPLAYED, _REPLAYED_INTERPRETED = 16, 3
_TELLING_RUNS, _MOST_ERRORS = 30, 6.0


@functools.cache
def _toolchain() -> str:
    packages = [sys.modules.get(name) for name in ("rareq", "rareq_plugins")]
    folders = [Path(package.__path__[0]) for package in packages if package]
    sources = [file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py"))]
    return digest.hashed(sys.version_info[:2], sources)


def code_of(job: Job) -> dict[str, str]:
    """Fingerprints of the user's classes, and of the numbers that the model gave its parts.

    Those numbers show any edit to a model's own code that matters. They are rounded, so that
    another processor gives the same.
    """
    simulation = job.simulation
    classes = digest.foreign_classes(simulation.parts())
    code = {cls.__qualname__: digest.class_fingerprint(cls) for cls in classes}
    numbers = digest.data_fingerprint([simulation.state, simulation.transition], np.float32)
    return code | {"the model's numbers": numbers, TOOLCHAIN: _toolchain()}


@attrs.frozen
class Repetition:
    """A job's first batches, run `again`, beside all that were `saved`.

    Fingerprints cannot be compared across versions of rareq or Python, but runs can.
    """

    again: Tally
    saved: Tally
    is_whole: bool

    @classmethod
    def of(cls, job: Job, batches: int, saved: Tally) -> Self:
        """For a job that has saved so many batches."""
        flag, tally = StopFlag(), Tally()
        worker = wait_for(lambda: job.worker(flag), Deadline())
        count = min(batches, _REPLAYED if worker.program.compiled else _REPLAYED_INTERPRETED)
        for number in range(count):
            run = functools.partial(job.batch, worker, number, UNLIMITED)
            tally += wait_for(run, Deadline(), flag).tally
        return cls(tally, saved, count == batches)

    @property
    def has_same_digits(self) -> bool:
        """Whether the batches give the saved sums again."""
        again, saved = self.again, self.saved
        pairs = list(zip(again.history, saved.history, strict=False))
        if self.is_whole:
            pairs.append(((again.runs, again.log_sum, 0.0), (saved.runs, saved.log_sum, 0.0)))
        return all(
            new[0] == old[0] and math.isclose(new[1], old[1], abs_tol=1e-6) for new, old in pairs
        )

    @property
    def contradicts(self) -> bool:
        """Whether the two are too far apart for chance, as after a fault has been mended."""
        again, saved = self.again, self.saved
        if self.has_same_digits or saved.effective_runs < _TELLING_RUNS:
            return False
        if again.effective_runs < _TELLING_RUNS:
            return not again.hits and saved.hits * again.runs >= _TELLING_RUNS * saved.runs
        error = math.hypot(again.relative_error, saved.relative_error)
        return abs(again.log_mean - saved.log_mean) > _MOST_ERRORS * error
