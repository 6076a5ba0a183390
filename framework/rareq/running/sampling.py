"""Merges a job's batches in order, until enough runs, enough precision or no more time."""

import time
from collections.abc import Callable

import attrs

from rareq.errors import Notice
from rareq.running import cluster, threads
from rareq.running.batch import Batch, Job
from rareq.running.checkpoint import Progress
from rareq.running.clock import Deadline, StopFlag, compiled, wait_for
from rareq.running.request import Request
from rareq.statistics.tally import Tally

_Pool = cluster.ClusterPool | threads.ThreadPool | threads.SerialPool
_UNFINISHED_SHARE = 0.2


class Sampling:
    """One job under way. `tally` is always a result that can be reported."""

    def __init__(self, name: str, job: Job, progress: Progress, request: Request) -> None:
        self._name, self._job, self._request = name, job, request
        self._whole = progress
        self._partial = Batch(Tally())
        flag = StopFlag()
        worker = compiled(lambda: job.worker(flag))
        program, self._spare = worker.program, [(worker, flag)]
        self.compiled, self._notice = program.compiled, program.notice
        self.seconds, self.next_look = progress.seconds, progress.next_look

    @property
    def tally(self) -> Tally:
        """The whole batches, and the finished runs of one that was cut."""
        whole, partial = self._whole.tally, self._partial.tally
        return whole + partial if partial.runs else whole

    def notices(self) -> list[Notice]:
        """Warnings on how the runs were made."""
        found = [self._notice] if self._notice else []
        if (cut := self._partial.cut or 0) > _UNFINISHED_SHARE * self.tally.events:
            message = (
                f"The time ran out {cut:,} events into a run. It is left out, which favours short "
                "runs. Allow more time."
            )
            found.append(Notice("unfinished-run", message, distrust=True))
        return found

    def advance(self, enough: Callable[[Tally], bool], deadline: Deadline) -> bool:
        """Merge batches until `enough`, or the job's runs, and say whether that came in time."""

        def done() -> bool:
            return self.tally.runs >= self._job.most_runs or enough(self._whole.tally)

        self._partial = Batch(Tally())
        if done():
            return True
        origin = time.perf_counter() - self.seconds
        pool = self._pool(deadline)
        finished = False
        try:
            while not finished and deadline.left() and self._partial.cut is None:
                if batch := pool.take():
                    self._merge(batch, deadline)
                    finished = done()
                self._save(origin)
                if self._request.report is not None:
                    self._request.report(self.tally)
        finally:
            for batch in pool.close():
                fits = self.tally.runs + batch.tally.runs <= self._job.most_runs
                if finished or self._partial.cut is not None or not fits:
                    break
                self._merge(batch, deadline)
                finished = done()
            self._save(origin, now=True)
        return finished

    def _pool(self, deadline: Deadline) -> _Pool:
        request, first = self._request, self._whole.batches
        if request.cluster is not None:
            return cluster.ClusterPool(self._job, first, request.cluster)
        if self.compiled:
            ready = self._spare.pop() if self._spare else (None, StopFlag())
            return threads.ThreadPool(self._job, first, request.workers, *ready)
        return threads.SerialPool(self._job, first, deadline)

    def _merge(self, batch: Batch, deadline: Deadline) -> None:
        whole = self._whole
        room = self._job.most_runs - whole.tally.runs
        if batch.tally.runs > room:  # its first runs are the same when it is run again
            flag = StopFlag()
            worker = self._job.worker(flag)
            batch = wait_for(lambda: self._job.batch(worker, whole.batches, room), deadline, flag)
        if batch.notice is not None:
            self.compiled, self._notice = False, batch.notice if self.compiled else self._notice
        if batch.cut is not None or batch.tally.runs == room:
            self._partial = batch
        else:
            self._whole = Progress(whole.batches + 1, whole.tally + batch.tally)

    def _save(self, origin: float, now: bool = False) -> None:
        self.seconds = time.perf_counter() - origin
        progress = attrs.evolve(self._whole, seconds=self.seconds, next_look=self.next_look)
        self._request.checkpoint.record(self._name, progress, now)
