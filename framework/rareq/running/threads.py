"""Batches on threads. Kernels release the interpreter lock, so threads run side by side."""

import itertools
import os
import threading

from rareq.running.batch import Batch, Job, Worker
from rareq.running.clock import POLL_SECONDS, Deadline, StopFlag, wait_for

_LOOKAHEAD = 64


def cores() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(done: dict[int, Batch], first: int) -> list[Batch]:
    """The batches from `first` up to the first one that is missing."""
    return [done[n] for n in itertools.takewhile(done.__contains__, itertools.count(first))]


class ThreadPool:
    """Runs a job's batches from some number on, and hands them over in order."""

    def __init__(
        self, job: Job, first: int, workers: int, ready: Worker | None, flag: StopFlag
    ) -> None:
        """The first thread takes the `ready` worker, if there is one. It must poll `flag`."""
        self._job, self._flag = job, flag
        self._next = self._issued = first
        self._window = _LOOKAHEAD * workers
        self._done: dict[int, Batch] = {}
        self._error: BaseException | None = None
        self._change = threading.Condition()
        self._threads = [
            threading.Thread(target=self._serve, args=[given], daemon=True)
            for given in [ready, *[None] * (workers - 1)]
        ]
        for thread in self._threads:
            thread.start()

    def _serve(self, ready: Worker | None) -> None:
        try:
            worker = ready or self._job.worker(self._flag)
            while (number := self._claim()) is not None:
                batch = self._job.batch(worker, number)
                with self._change:
                    self._done[number] = batch
                    self._change.notify_all()
        except BaseException as error:
            self._error = error

    def _claim(self) -> int | None:
        with self._change:
            while not self._flag.view[0] and self._issued >= self._next + self._window:
                self._change.wait()
            self._issued += 1
            return None if self._flag.view[0] else self._issued - 1

    def take(self) -> Batch | None:
        """The next batch, or None if it is not ready within a moment."""
        with self._change:
            if self._change.wait_for(lambda: self._next in self._done, POLL_SECONDS):
                self._next += 1
                self._change.notify_all()
                return self._done.pop(self._next - 1)
        if self._error is not None:
            raise self._error
        return None

    def close(self) -> list[Batch]:
        """Stop, and return what follows without a gap. Batches may have been cut short."""
        with self._change:
            self._flag.set()
            self._change.notify_all()
        patience = Deadline(0.5)
        for thread in self._threads:
            thread.join(patience.left())
        return in_order(self._done, self._next)


class SerialPool:
    """The same, one batch at a time, for interpreted code, which threads would not speed up."""

    def __init__(self, job: Job, first: int, deadline: Deadline) -> None:
        self._job, self._deadline, self._flag = job, deadline, StopFlag()
        self._numbers = itertools.count(first)
        self._worker = Worker(job.simulation, self._flag, interpreted=True)

    def take(self) -> Batch | None:
        number = next(self._numbers)
        return wait_for(lambda: self._job.batch(self._worker, number), self._deadline, self._flag)

    def close(self) -> list[Batch]:
        return []
