"""A user's list or tuple of numbers, in the two forms that rareq runs it in."""

import operator
from typing import Any

import numpy as np


class Packed(np.ndarray[Any, Any]):
    """The array that stands for one in a kernel, which allows only what both would do alike."""


def _as_array(operation: Any, reflected: bool = False) -> Any:
    def method(self: Any, other: Any) -> Any:
        pair = np.array(self), other
        return operation(*pair[:: -1 if reflected else 1])

    return method


class _Lenient:
    """Where Python would raise, it acts as an array, as it does in a kernel."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.array(self), name)

    def __add__(self: Any, other: Any) -> Any:
        is_sequence = isinstance(other, list | tuple)
        return super().__add__(other) if is_sequence else np.array(self) + other  # type: ignore[misc]

    def __mul__(self: Any, other: Any) -> Any:
        is_count = isinstance(other, int)
        return super().__mul__(other) if is_count else np.array(self) * other  # type: ignore[misc]

    __rmul__ = __mul__
    __sub__, __rsub__ = _as_array(operator.sub), _as_array(operator.sub, True)
    __truediv__, __rtruediv__ = _as_array(operator.truediv), _as_array(operator.truediv, True)


class List(_Lenient, list[Any]):
    """A list, when interpreted."""

    __slots__ = ()


class Tuple(_Lenient, tuple[Any, ...]):
    """A tuple, when interpreted."""

    __slots__ = ()
