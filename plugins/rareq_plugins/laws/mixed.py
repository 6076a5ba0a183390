"""Gives laws of different classes one type, as a kernel can index only a tuple of one type."""

from collections.abc import Hashable, Iterable

import attrs

from rareq import Component, Law, Random
from rareq_plugins.laws.sampler import Parts, Sampler


@attrs.define
class _Either(Law):
    """Acts as `first` or as `second`. The unused one is there only to fix the compiled type."""

    first: Law
    second: Law
    use_first: bool

    def draw(self, tilt: float, random: Random) -> float:
        return self.first.draw(tilt, random) if self.use_first else self.second.draw(tilt, random)

    def log_mgf(self, tilt: float) -> float:
        return self.first.log_mgf(tilt) if self.use_first else self.second.log_mgf(tilt)

    def expectation(self) -> float:
        return (self.first if self.use_first else self.second).expectation()


def _kernel_type(value: object) -> Hashable:
    """A key that is equal for values that compile to the same type."""
    cls: type = type(value)
    if isinstance(value, tuple):
        return tuple(dict.fromkeys(map(_kernel_type, value)))
    if not isinstance(value, Component) or not attrs.has(cls):
        return cls
    fields = attrs.fields(cls)
    parts = (getattr(value, field.name, None) for field in fields)
    # A sampler's `parts` is no part of a kernel, whether it has any or not.
    return cls, *(_kernel_type(part) for part in parts if not isinstance(part, Parts | None))


def of_one_type(laws: Iterable[Law]) -> tuple[Law, ...]:
    """These laws as a tuple that a kernel can index, each wrapped if their types differ.

    Pass each law through `tilted` first, if only by 0, so that it is ready for a kernel.
    """
    laws = tuple(laws)
    if all(type(law) is Sampler for law in laws):
        return laws
    typed = [(_kernel_type(law), law) for law in laws]
    one_of_each = list(dict(typed).items())

    def wrapped(kind: Hashable, law: Law, rest: list[tuple[Hashable, Law]]) -> Law:
        here = law if kind == rest[0][0] else rest[0][1]
        if len(rest) == 1:
            return here
        return _Either(here, wrapped(kind, law, rest[1:]), kind == rest[0][0])

    return tuple(wrapped(kind, law, one_of_each) for kind, law in typed)
