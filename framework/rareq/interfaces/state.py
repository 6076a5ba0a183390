"""`State`: where a path stands."""

import abc
from typing import Any, Self

import numpy as np

from rareq.errors import Inapplicable
from rareq.interfaces.component import Array, Component, clone, fields_of, is_components, is_numbers
from rareq.interfaces.listed import List, Tuple

# What `State.status` returns.
RUNNING = 0
GOAL = 1
FAILED = 2


class State(Component, abc.ABC):
    """Everything that a path carries. The future may depend on nothing else that changes."""

    __slots__ = ()

    @abc.abstractmethod
    def status(self) -> int:
        """`GOAL` if the rare event has happened, `FAILED` if it no longer can, else `RUNNING`."""

    def copy(self) -> Self:
        """An independent copy. For use from Python; compiled code uses `save` and `restore`."""
        return clone(self)

    def width(self) -> int:
        """The length of the row that `save` fills. For use from Python."""
        return sum(np.size(value) for _, _, value in _numbers(clone(self)))

    def save(self, row: Array) -> None:
        """Write the state into a row of floats. Provided by rareq."""
        at = 0
        for _, _, value in _numbers(self):
            if at + np.size(value) > len(row):
                raise Inapplicable(
                    f"{type(self).__name__} grows along a path, but a state that is split or "
                    "listed must keep its size; give it every field from the start"
                )
            row[at : at + np.size(value)] = np.ravel(value)
            at += np.size(value)

    def restore(self, row: Array) -> None:
        """Become the state that `save` wrote into `row`. Provided by rareq."""
        at = 0
        for owner, name, value in _numbers(self):
            if isinstance(value, np.ndarray):
                value[...] = row[at : at + value.size].reshape(value.shape)
            elif isinstance(value, list | tuple):
                items = map(_like, value, row[at : at + len(value)])
                object.__setattr__(owner, name, (List if isinstance(value, list) else Tuple)(items))
            else:
                object.__setattr__(owner, name, _like(value, row[at]))
            at += np.size(value)


def labels(state: State) -> list[str]:
    """The name of each number in a saved row."""
    named = [(f"{type(owner).__name__}.{name}", value) for owner, name, value in _numbers(state)]
    return [name for name, value in named for _ in range(np.size(value))]


def _like(old: Any, number: float) -> Any:
    """The number in the type of `old`, or as an int or a float where that cannot hold it."""
    if not float(number).is_integer():
        return float(number)
    return new if (new := type(old)(number)) == number else int(number)


def _numbers(state: Component) -> list[tuple[Component, str, Any]]:
    """The fields of a state that can change, in the order in which they are saved."""
    found: list[tuple[Component, str, Any]] = []
    for name, value in fields_of(state):
        if isinstance(value, Component):
            found += _numbers(value)
        elif is_components(value):
            found += [number for item in value for number in _numbers(item)]
        elif isinstance(value, np.ndarray):
            found += [(state, name, value)] if value.flags.writeable else []
        elif isinstance(value, int | float | np.number | np.bool_) or is_numbers(value):
            found.append((state, name, value))
        elif value is not None:
            raise Inapplicable(
                f"{type(state).__name__}.{name} is a {type(value).__name__}, but a state that is "
                "split or listed may hold only numbers and arrays"
            )
    return found
