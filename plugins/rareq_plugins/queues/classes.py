"""Classes of customers, and a service that differs by class."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from rareq import Array, InputError, Law, constant, option, suggestion
from rareq_plugins.laws.arrivals import Log, Paired, Profile
from rareq_plugins.laws.mixture import MAX_LAWS, Mixture
from rareq_plugins.queues.lines import NOBODY

MAX_CLASSES = MAX_LAWS
"""A discipline may take a pass over them all."""
_ROUNDING = 1e-6
"""Shares that sum to 1 on paper may miss it by this much."""


def has_rows(arrivals: object) -> bool:
    """Whether each arrival is a row of a log."""
    if isinstance(arrivals, Profile):
        return arrivals.measured is not None and arrivals.measured.report is None
    return isinstance(arrivals, Log)


@attrs.define
class CustomerClass:
    """One kind of customer. Under a priority, the earlier in `classes` goes first."""

    name: str = option(help="for `watch_class`, and for a service that differs by class")
    share: float | None = option(None, "of the arrivals")
    where: dict[str, Any] | None = option(None, "with a log, the values that its rows have")
    _rows: Array | None = attrs.field(init=False, default=None, repr=False, eq=False)
    _instants: Array | None = attrs.field(init=False, default=None, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("name is empty")
        if self.share is not None and self.where is not None:
            raise InputError("give a share or a where, not both")
        if self.share is not None and not 0 < self.share <= 1:
            raise InputError(f"share is {self.share:g}, and must be above 0 and at most 1")

    def reading(self, arrivals: Any) -> Self:
        """The class with the rows that its `where` takes. A resample keeps those of its log."""
        stamps = arrivals.trace.stamps if has_rows(arrivals) else None
        if self.where is None or (self._rows is not None and stamps is None):
            return self
        if stamps is None:
            raise InputError(
                f"class '{self.name}' has a where, which picks rows, and so needs "
                'arrivals = { law = "log", file = ... }'
            )
        if self._instants is stamps.instants:
            return self
        from rareq_plugins.readers.rows import rows_with

        twin = copy.copy(self)
        try:
            twin._rows = rows_with(arrivals, stamps, self.where)
        except InputError as error:
            raise InputError(f"class '{self.name}': {error}") from None
        twin._instants = stamps.instants
        return twin


@attrs.frozen(eq=False)
class Classes:
    """What follows from a model's classes. A model without any has one, which has no name.

    Attributes:
        shares: The share of each among all arrivals.
        of_other_rows: Its share among the rows of a log that no `where` takes.
        of_rows: The class of each row, or `NOBODY`. It is empty if no class has a `where`.
    """

    names: list[str]
    shares: Array
    of_other_rows: Array
    of_rows: Array

    @classmethod
    def of(cls, classes: Sequence[CustomerClass]) -> Self:
        """For classes that have read their rows. A row goes to the first whose `where` takes it."""
        names = [own.name for own in classes]
        if len(names) > MAX_CLASSES:
            raise InputError(f"there are {len(names)} classes, and the limit is {MAX_CLASSES}")
        if twice := [name for k, name in enumerate(names) if name in names[:k]]:
            raise InputError(f"two classes are named '{twice[0]}'")
        picked = [(k, own._rows) for k, own in enumerate(classes) if own._rows is not None]
        rows = np.full(len(picked[0][1]) if picked else 0, NOBODY)
        for rank, is_taken in reversed(picked):
            rows[is_taken] = rank
        others = _shares_of_the_rest(classes, int(np.sum(rows == NOBODY)))
        if not picked:
            return cls(names, others, others, constant(rows, np.int64))
        played = rows[1:]  # the first row gives only an instant
        shares = np.bincount(played + 1, minlength=len(names) + 1) / len(played)
        shares = shares[1:] + shares[0] * others
        if not shares.all():
            raise InputError(
                f"class '{names[shares.argmin()]}' has no row of the log that another class does "
                "not take, so it is never served; remove it"
            )
        return cls(names, shares, others, constant(rows, np.int64))

    def of_last(self, rows: int) -> Array:
        """`of_rows` for a ring with so many rows, which may hold the first; else an empty array."""
        is_the_log = len(self.of_rows) - rows in (0, 1) and rows > 0
        return constant(self.of_rows[-rows:] if is_the_log else [], np.int64)

    def rank_of(self, name: str, key: str) -> int:
        """The number, from 0, of the class with this name."""
        if not self.names:
            raise InputError(f"{key} names the class '{name}', but the model has no classes")
        if name not in self.names:
            advice = suggestion(name, self.names)
            raise InputError(f"{key} names the unknown class '{name}'; {advice}")
        return self.names.index(name)


def _shares_of_the_rest(classes: Sequence[CustomerClass], rows_left: int) -> Array:
    """The shares of those without a `where`. If there is only one such class, it needs none."""
    drawn = [own for own in classes if own.where is None]
    if not classes or (len(drawn) == 1 and drawn[0].share is None):
        return np.array([float(own.where is None) for own in classes] or [1.0])
    if not drawn and rows_left:
        raise InputError(
            f"{rows_left:,} rows of the log belong to no class; add a last class with only a name, "
            "which takes them"
        )
    if lacking := [own.name for own in drawn if own.share is None]:
        raise InputError(f"class '{lacking[0]}' needs a share, or with a log a where")
    shares = np.array([own.share or 0.0 for own in classes])
    if drawn and abs((total := math.fsum(shares)) - 1) > _ROUNDING:
        rest = ", as they divide the rows that no where takes" * (len(drawn) < len(classes))
        raise InputError(f"the shares of the classes sum to {total:.7g}, and must sum to 1{rest}")
    return shares / (shares.sum() or 1.0)


@attrs.define
class ByClass(Mixture):
    """A service with a law for each class. As one law, it is that of a customer of any class."""

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, laws: Mapping[str, Law]) -> Self:
        """With equal shares, until `among` gives it the true ones."""
        if any(isinstance(law, Paired) for law in laws.values()):
            raise InputError(
                "service: a paired duration is each request's own, whatever its class; give it "
                "as the queue's one service"
            )
        return cls((1 / max(len(laws), 1),) * len(laws), tuple(laws.values()), tuple(laws))

    @property
    def stands_for(self) -> dict[str, Law]:
        """The table of a model file."""
        return dict(zip(self.names, self.laws, strict=True))

    def among(self, classes: Classes) -> "ByClass":
        """The service in the order of these classes, and with their shares."""
        for name in self.names:
            classes.rank_of(name, "service")
        if lacking := [name for name in classes.names if name not in self.names]:
            raise InputError(f"service has no law for class '{lacking[0]}', so it is never served")
        names, shares = tuple(classes.names), tuple(classes.shares.tolist())
        if (names, shares) == (self.names, self.probabilities):
            return self
        return ByClass(shares, tuple(self.stands_for[name] for name in names), names)

    def resample(self, generator: np.random.Generator) -> Law | None:
        redrawn = self.with_each(lambda law: law.resample(generator) or law)
        return None if redrawn is self else redrawn

    def describe(self) -> str:
        laws = self.stands_for.items()
        each = (f"{name}: {law.describe()} with mean {law.expectation():.4g}" for name, law in laws)
        return f"by class ({'; '.join(each)})"


def laws_by_class(service: Law, count: int) -> Sequence[Law]:
    """The law of each of so many classes."""
    return service.laws if isinstance(service, ByClass) else [service] * count
