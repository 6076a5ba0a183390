"""Whether saved runs came from the code and the model that are here now."""

import functools
import math
import sys
from pathlib import Path
from typing import Self

import attrs
import numpy as np

from rareq.compiler import digest
from rareq.interfaces.simulation import SinglePath
from rareq.running.batch import UNLIMITED, Job
from rareq.running.clock import Deadline, StopFlag, compiled, wait_for
from rareq.statistics.tally import Tally

TOOLCHAIN = "rareq and python"
_REPLAYED = 16
"""The saved batches that are run again for comparison. The first are small, so this is quick."""
_REPLAYED_INTERPRETED = 3
"""The same for interpreted code, which is far slower."""
_LEAST_EFFECTIVE = 30
"""The effective sample size from which an error bar is good enough for the comparison."""
_MOST_ERRORS = 6.0
"""New runs contradict saved ones beyond this many standard errors. It is wide, because a false
alarm would refuse a good checkpoint.
"""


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
    code |= {"the settings that they read": digest.shared_fingerprint(classes)} if classes else {}
    numbers = digest.data_fingerprint([simulation.state, simulation.transition], np.float32)
    return code | {"the model's numbers": numbers, TOOLCHAIN: _toolchain()}


def has_same_model(job: Job, saved: dict[str, str]) -> bool:
    """Whether the user's classes within the model, such as a law, have their saved fingerprints."""
    classes = digest.foreign_classes([job.simulation.state, job.simulation.transition])
    return all(saved.get(cls.__qualname__) == digest.class_fingerprint(cls) for cls in classes)


def is_tuned_by_rareq(job: Job) -> bool:
    """Whether rareq's own pilots shape the runs, so that its next version may give other digits."""
    estimator = type(job.simulation.estimator)
    return estimator is not SinglePath and not digest.is_foreign(estimator)


@attrs.frozen
class Repetition:
    """A job's first batches, run `again`, beside all that were `saved`.

    Another version of rareq or Python may give unedited code another fingerprint. Runs can be
    compared all the same.
    """

    again: Tally
    saved: Tally
    is_whole: bool

    @classmethod
    def of(cls, job: Job, batches: int, saved: Tally) -> Self:
        """For a job that has saved so many batches."""
        flag, tally = StopFlag(), Tally()
        worker = compiled(lambda: job.worker(flag))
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
        if self.has_same_digits or saved.effective_runs < _LEAST_EFFECTIVE:
            return False
        if again.effective_runs < _LEAST_EFFECTIVE:
            return not again.hits and saved.hits * again.runs >= _LEAST_EFFECTIVE * saved.runs
        error = math.hypot(again.relative_error, saved.relative_error)
        return abs(again.log_mean - saved.log_mean) > _MOST_ERRORS * error
