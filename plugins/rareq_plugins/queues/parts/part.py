"""What all kinds of part have in common."""

import abc
import copy
from typing import ClassVar, TypeVar

import attrs

from rareq import Component, InputError, Law
from rareq_plugins.queues.state import NetworkState


@attrs.define
class Part(Component, abc.ABC):
    """One small behaviour of a queue, which the engine calls at the events that concern it.

    A subclass's attrs fields are its keys in a model file. Its methods are compiled, and must leave
    those fields as they are. What changes along a path goes into the state, through `remember`.

    Attributes:
        memory_size: How many numbers it remembers. Each starts at 0.
        needs_records: Whether it tells customers apart. If no part does, they are only counted,
            which is faster.
    """

    memory_size: ClassVar[int] = 0
    needs_records: ClassVar[bool] = True
    _first_memory: int = attrs.field(default=0, init=False, repr=False)
    _memory_size: int = attrs.field(default=0, init=False, repr=False)

    def remember(self, state: NetworkState, index: int, value: float) -> None:
        """Keep a number in the state. `index` is from 0 up to `memory_size`."""
        state.memory[self._place(index)] = value

    def recall(self, state: NetworkState, index: int) -> float:
        """The number that was last remembered at this index."""
        return state.memory[self._place(index)]

    def _place(self, index: int) -> int:
        if not 0 <= index < self._memory_size:
            raise InputError("a part uses more numbers than its memory_size")
        return self._first_memory + index

    def height(self, state: NetworkState) -> float:
        """From 0 up: how far what this part remembers has come on the way to the event.

        Splitting sees the queues and the servers by itself. Give a height if the event also needs
        something that only this part knows of. A rise of 1 should be about one usual step.
        """
        return 0.0


P = TypeVar("P", bound=Part)


def placed(part: P, first_memory: int, **fields: object) -> P:
    """A copy of a part for a kernel, with the fields that tell it its place in the network.

    The engine holds the laws. Without them, all parts of one class are alike to the compiler.
    """
    twin = copy.copy(part)
    laws = dict.fromkeys(law_fields(part))
    memory = {"_first_memory": first_memory, "_memory_size": part.memory_size}
    for name, value in (laws | memory | fields).items():
        object.__setattr__(twin, name, value)
    return twin


def law_fields(thing: attrs.AttrsInstance) -> dict[str, Law]:
    """The fields of a queue or a part that hold a law, in their order."""
    values = {field.name: getattr(thing, field.name, None) for field in attrs.fields(type(thing))}
    return {name: value for name, value in values.items() if isinstance(value, Law)}
