"""Time limits that hold whatever the work is doing.

Python handles Ctrl-C only in the main thread, between bytecodes. So long native work always runs
in another thread while the caller waits here.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import Context, ContextVar, copy_context
from typing import TypeVar

import numpy as np

from rareq import compiler
from rareq.errors import OutOfTime

T = TypeVar("T")
POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.3
"""Work gets so long after its limit to hand in what it has, before it is left behind."""
_limit: ContextVar["Deadline | None"] = ContextVar("limit", default=None)


class Deadline:
    """A moment in the future. Time spent compiling does not count towards it.

    One that is made inside `within` also comes when the limit of that work does.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = compiler.now() + seconds
        self._outer = _limit.get()

    def left(self) -> float:
        """The seconds that remain."""
        own = max(self._end - compiler.now(), 0.0)
        return own if self._outer is None else min(own, self._outer.left())

    def end_now(self) -> None:
        """Bring it forward to this moment."""
        self._end = -math.inf

    def part(self, share: float) -> "Deadline":
        """An earlier deadline, after this share of the time that remains."""
        return Deadline(self.left() * share)


class StopFlag:
    """A word that kernels poll. `view` is read-only, so that copies of a component share it."""

    def __init__(self) -> None:
        self._word = np.zeros(1, np.int64)
        self.view = self._word.view()
        self.view.flags.writeable = False

    def set(self) -> None:
        """Stop every kernel that polls this flag."""
        self._word[0] = 1


def wait_for(work: Callable[[], T], deadline: Deadline, flag: StopFlag | None = None) -> T:
    """The result of `work`. At the deadline, set its flag; with none, leave it and raise."""
    if compiler.switched_off():
        return _in_this_thread(work, deadline, flag or StopFlag())
    future = in_background(work)
    try:
        while not wait([future], POLL_SECONDS).done:
            if not deadline.left():
                if flag is None:
                    raise OutOfTime
                flag.set()
    except KeyboardInterrupt:
        if flag is not None:
            flag.set()
        raise
    return future.result()


def compiled(build: Callable[[], T]) -> T:
    """The result of `build`, which makes a kernel. Only Ctrl-C ends the wait for that."""
    if not Deadline().left():  # work that was left behind must not compile while the process ends
        raise OutOfTime
    return wait_for(build, Context().run(Deadline))


def within(deadline: Deadline, work: Callable[[], T]) -> T:
    """The result of `work`, all of whose pilots stop at the deadline. Else raises `OutOfTime`.

    Work that heeds no deadline, such as a long computation in numpy, is left behind in its thread.
    """
    if deadline.left() == math.inf or compiler.switched_off():
        return work()
    limit, context = Deadline(deadline.left()), copy_context()
    context.run(_limit.set, limit)
    try:
        return wait_for(lambda: context.run(work), Deadline(deadline.left() + _GRACE_SECONDS))
    except (OutOfTime, KeyboardInterrupt):
        limit.end_now()
        raise


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` in a thread that will not hold up the end of the process."""
    future: Future[T] = Future()

    def serve() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=serve, daemon=True).start()
    return future


def _in_this_thread(work: Callable[[], T], deadline: Deadline, flag: StopFlag) -> T:
    """A debugger follows only the thread that it was started in."""
    timer = threading.Timer(min(deadline.left(), threading.TIMEOUT_MAX), flag.set)
    timer.daemon = True
    timer.start()
    try:
        return work()
    finally:
        timer.cancel()
