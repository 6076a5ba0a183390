"""Batches on a dask.distributed cluster. A batch is a pure function, so Dask may repeat it."""

import contextlib
import logging
import pickle
import platform
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from rareq.errors import InputError
from rareq.running import shipping
from rareq.running.batch import Batch, Job
from rareq.running.clock import POLL_SECONDS, StopFlag
from rareq.running.threads import in_order

PATIENCE_SECONDS = 10
"""How long to wait for a scheduler, or for a worker, before giving up with an error."""
TASK_SECONDS = 0.6
"""The time that one task should take: long beside Dask's overhead, yet soon over at a stop."""
_WATCH_SECONDS = 0.7
"""How often a task asks whether to stop. It is above `TASK_SECONDS`, so most tasks never ask."""
_TASKS_PER_THREAD = 3
"""The tasks in flight for each thread, so that none stands idle while results travel."""
_local = threading.local()


@attrs.frozen
class Plugins:
    """The versions of the plugins that a job `needs`, and a function that gives those at hand."""

    needs: dict[str, str]
    installed: Callable[[], dict[str, str]]

    def require(self, worker: str, there: dict[str, str]) -> None:
        """Refuse a worker that has other versions."""
        for name, version in self.needs.items():
            if there.get(name) != version:
                has = f"has it from {there[name]}" if name in there else "lacks it"
                raise InputError(
                    f"plugin '{name}' comes from {version} here, but {worker} {has}: "
                    "install the same version on every worker"
                )


Cluster = tuple[Any, Plugins]  # a client, whose workers have these plugins


@contextlib.contextmanager
def connect(scheduler: object, plugins: Plugins) -> Iterator[Cluster | None]:
    """The cluster at an address or a client, if any. A client is closed only if made here."""
    if not isinstance(scheduler, str):
        yield None if scheduler is None else _checked(scheduler, plugins)
        return
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install rareq with its extra [cluster]") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {scheduler} cannot be reached: {error}") from None
    try:
        yield _checked(client, plugins)
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)


def _checked(client: Any, plugins: Plugins) -> Cluster:
    try:
        client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
    except TimeoutError:
        raise _no_workers() from None
    _require_same_python(client)
    asked = pickle.dumps(plugins.installed)  # unpacked late, so a missing rareq is an answer too
    for address, there in client.run(lambda: pickle.loads(asked)(), on_error="return").items():
        if isinstance(there, Exception):
            raise InputError(f"worker {address} cannot load rareq: {there}")
        plugins.require(f"worker {address}", there)
    return client, plugins


def _require_same_python(client: Any) -> None:
    """Bytecode can crash another version of Python, so this asks with a library's function."""
    here = platform.python_version_tuple()[:2]
    for address, there in client.run(platform.python_version_tuple).items():
        if tuple(there[:2]) != here:
            raise InputError(
                f"worker {address} runs Python {'.'.join(there[:2])}, and this is "
                f"{'.'.join(here)}: use one version everywhere"
            )


def _no_workers() -> InputError:
    remedy = "start some with `dask worker`"
    return InputError(f"the cluster has had no workers for {PATIENCE_SECONDS} s: {remedy}")


def _task(name: str, payload: bytes, plugins: Plugins, numbers: range) -> tuple[list[Batch], float]:
    """Runs on a worker: some batches and their seconds. The event `name` stops it."""
    import distributed

    if getattr(_local, "name", None) != name:
        plugins.require("a worker", plugins.installed())
        job, _local.flag = shipping.unpack(payload), StopFlag()
        _local.job, _local.worker, _local.name = job, job.worker(_local.flag), name
    flag, finished = _local.flag, threading.Event()
    running = distributed.Event(name, client=distributed.get_client())

    def watch() -> None:
        with contextlib.suppress(Exception):
            while not finished.wait(_WATCH_SECONDS) and running.is_set():
                pass
        if not finished.is_set():
            flag.set()

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    try:
        batches = [_local.job.batch(_local.worker, number) for number in numbers]
    finally:
        finished.set()
    return batches, time.perf_counter() - started


class ClusterPool:
    """As `ThreadPool`, on Dask. The job goes to the scheduler once, and workers fetch it once."""

    def __init__(self, job: Job, first: int, cluster: Cluster) -> None:
        import distributed

        self._client, self._plugins = client, _ = cluster
        self._name = f"rareq-{uuid.uuid4().hex}"
        self._running = distributed.Event(self._name, client=client)
        self._running.set()
        payload = shipping.pack(job)
        self._payload = client.submit(bytes, payload, key=f"{self._name}-job")
        self._next = self._issued = first
        self._size, self._threads = 1, 1
        self._pending: dict[Any, range] = {}
        self._done: dict[int, Batch] = {}
        self._counted, self._last_had_workers = 0.0, time.perf_counter()

    def take(self) -> Batch | None:
        if self._next not in self._done:
            self._count_threads()
            self._submit()
            self._collect()
        batch = self._done.pop(self._next, None)
        self._next += batch is not None
        return batch

    def _count_threads(self) -> None:
        now = time.perf_counter()
        if now - self._counted > 1:
            self._counted = now
            if self._client.status != "running":
                raise InputError("the connection to the scheduler was lost")
            if threads := sum(self._client.nthreads().values()):
                self._threads, self._last_had_workers = threads, now
            elif now - self._last_had_workers > PATIENCE_SECONDS:
                raise _no_workers()

    def _submit(self) -> None:
        most = _TASKS_PER_THREAD * self._threads
        while len(self._pending) < most and len(self._done) < 64 * most * self._size:
            numbers = range(self._issued, self._issued + self._size)
            self._issued = numbers.stop
            task = _task, self._name, self._payload, self._plugins, numbers
            key = f"{self._name}-{numbers.start}"
            self._pending[self._client.submit(*task, key=key, priority=-numbers.start)] = numbers

    def _collect(self) -> None:
        if not (ready := [future for future in self._pending if future.done()]):
            time.sleep(POLL_SECONDS)
        for future in ready:
            if future.cancelled():
                raise InputError("the scheduler was lost, or it cancelled the work")
            numbers = self._pending.pop(future)
            batches, seconds = future.result()
            self._done.update(zip(numbers, batches, strict=True))
            fitting = int(TASK_SECONDS * len(numbers) / max(seconds, 1e-6))
            self._size = max(1, min(fitting, 2 * len(numbers)))

    def close(self) -> list[Batch]:
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                self._running.clear()
                self._client.cancel([*self._pending, self._payload])
        return in_order(self._done, self._next)
