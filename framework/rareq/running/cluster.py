"""Batches on a dask.distributed cluster. A batch is a pure function, so Dask may repeat it."""

import contextlib
import logging
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from typing import Any

from rareq.compiler.digest import foreign_classes
from rareq.errors import InputError
from rareq.registry import registry
from rareq.running.batch import Batch, Job, Worker
from rareq.running.clock import POLL_SECONDS, StopFlag
from rareq.running.threads import in_order

PATIENCE_SECONDS = 10
TASK_SECONDS, _WATCH_SECONDS = 0.6, 0.7
_TASKS_PER_THREAD = 3
_local = threading.local()


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address; a client is passed through. It is closed only if made here."""
    if not isinstance(scheduler, str):
        yield scheduler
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
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)


def plugin_versions() -> dict[str, str]:
    """The plugins that load in this process."""
    return {p.name: f"{p.distribution} {p.version}" for p in registry().plugins if p.entries}


def check_workers(client: Any, plugins: list[str]) -> None:
    """Refuse a cluster that has no workers, or one that lacks any of these plugins."""
    try:
        client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
    except TimeoutError:
        raise _no_workers() from None

    def report() -> Any:  # a closure travels by value, so it runs where rareq is missing too
        from rareq.running.cluster import plugin_versions

        return plugin_versions()

    for address, versions in client.run(report, on_error="return").items():
        if isinstance(versions, Exception):
            raise InputError(f"worker {address} cannot load rareq: {versions}")
        _compare(f"worker {address}", versions, {p: plugin_versions()[p] for p in plugins})


def _compare(worker: str, there: dict[str, str], needed: dict[str, str]) -> None:
    for name, version in needed.items():
        if there.get(name) != version:
            has = f"has it from {there[name]}" if name in there else "lacks it"
            raise InputError(
                f"plugin '{name}' comes from {version} here, but {worker} {has}: "
                "install the same version on every worker"
            )


def _no_workers() -> InputError:
    return InputError(
        f"the cluster has had no workers for {PATIENCE_SECONDS} s: start some with `dask worker`"
    )


def _pickled(job: Job) -> bytes:
    """The job, with others' classes by value, so that workers run the code that is loaded here."""
    import cloudpickle

    names = {cls.__module__ for cls in foreign_classes(job.simulation.parts())}
    modules = [
        sys.modules[name]
        for name in names - cloudpickle.list_registry_pickle_by_value()
        if name in sys.modules
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _task(
    name: str, payload: bytes, needed: dict[str, str], numbers: range
) -> tuple[list[Batch], float]:
    """Runs on a worker: some batches and their seconds. The event `name` stops it."""
    import pickle

    import distributed

    if getattr(_local, "name", None) != name:
        _compare("a worker", plugin_versions(), needed)
        try:
            job = pickle.loads(payload)
        except (ImportError, AttributeError) as error:
            raise InputError(f"a worker cannot load the simulation: {error}") from None
        _local.flag = StopFlag()
        _local.job, _local.worker, _local.name = job, Worker(job.simulation, _local.flag), name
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
    """A `Pool` on a Dask cluster. The job goes to the scheduler once, and workers fetch it once."""

    def __init__(self, job: Job, first: int, client: Any, plugins: list[str]) -> None:
        import distributed

        self._client, self._name = client, f"rareq-{uuid.uuid4().hex}"
        self._needed = {name: plugin_versions()[name] for name in plugins}
        self._running = distributed.Event(self._name, client=client)
        self._running.set()
        payload = _pickled(job)
        self._payload = client.submit(lambda: payload, key=f"{self._name}-job")
        self._next = self._issued = first
        self._size, self._threads = 1, 1
        self._pending: dict[Any, range] = {}
        self._done: dict[int, Batch] = {}
        self._counted, self._manned = 0.0, time.perf_counter()

    def take(self) -> Batch | None:
        if self._next not in self._done:
            self._count_threads()
            self._submit()
            self._collect()
        if self._next not in self._done:
            return None
        self._next += 1
        return self._done.pop(self._next - 1)

    def _count_threads(self) -> None:
        now = time.perf_counter()
        if now - self._counted > 1:
            self._counted = now
            if self._client.status != "running":
                raise InputError("the connection to the scheduler was lost")
            if threads := sum(self._client.nthreads().values()):
                self._threads, self._manned = threads, now
            elif now - self._manned > PATIENCE_SECONDS:
                raise _no_workers()

    def _submit(self) -> None:
        most = _TASKS_PER_THREAD * self._threads
        while len(self._pending) < most and len(self._done) < 64 * most * self._size:
            numbers = range(self._issued, self._issued + self._size)
            self._issued = numbers.stop
            arguments = self._name, self._payload, self._needed, numbers
            future = self._client.submit(
                _task, *arguments, key=f"{self._name}-{numbers.start}", priority=-numbers.start
            )
            self._pending[future] = numbers

    def _collect(self) -> None:
        ready = [future for future in self._pending if future.done()]
        if not ready:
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
