"""The ability to list the sources of randomness that a change of measure can tilt."""

from collections.abc import Iterator
from typing import Any

import attrs

from rareq.abilities._owner import Owner
from rareq.compiler.traps import blaming_the_line
from rareq.interfaces import RUNNING, ChangeOfMeasure, Component, Law, Random, Simulation, fields_of
from rareq.interfaces.component import is_components

_STEPS = 2000
"""The steps in which sources are looked for. They run in Python, so they are few."""
_LONGEST_PATH = 400
"""A path starts again after so many steps, so that several are seen."""


@attrs.frozen
class Source:
    """One source of randomness.

    Attributes:
        number: What a change of measure gets as `source`.
        name: The source in a few words.
        law: The law of its draws; None for a move, a route, or arrivals with a memory.
    """

    number: int
    name: str
    law: Law | None = None


class Sourced:
    """Lists its sources of randomness."""

    __slots__ = ()

    def sources(self: Owner) -> list[Source]:
        """Each source, by number. A number that is drawn from several laws comes once for each.

        By default they are those that a few short paths meet, on which all moves are as likely. So
        a draw that only a rare state makes can be missing.
        """
        path = Simulation(self.initial_state(), self.transition(), _Noting()).path()
        with blaming_the_line():
            for step in range(_STEPS):
                if path.state.status() != RUNNING or step % _LONGEST_PATH == 0:
                    path.restart()
                if path.state.status() == RUNNING:
                    path.step()
        measure: Any = path.measure
        names = {id(part): name for name, part in _named_parts(path.transition)}
        found = {}
        for (number, name, _), law in measure.seen.items():
            source = Source(number, names.get(id(law), name), law)
            found[number, source.name, repr(law)] = source
        return sorted(found.values(), key=lambda source: source.number)


@attrs.define
class _Noting(ChangeOfMeasure):
    """Notes each source with its law. It picks evenly among the moves that are possible."""

    seen: dict[tuple[int, str, int], Law | None] = attrs.field(factory=dict)

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        self.seen[int(source), "a draw", id(law)] = law
        return law.draw(0.0, random)

    def arrive(self, state: Any, source: int, process: Any, phase: int, random: Random) -> Any:
        self.seen[int(source), "arrivals with a memory", 0] = None
        return process.step(phase, random)

    def choose(self, state: Any, rates: Any, random: Random) -> int:
        for move in range(len(rates)):
            self.seen[self._first_source + move, f"move {move}", 0] = None
        return random.choose([float(rate > 0) for rate in rates])


def _named_parts(owner: Component, prefix: str = "") -> Iterator[tuple[str, Component]]:
    """The components inside one, each with the names of the fields that lead to it."""
    for name, value in fields_of(owner):
        parts = [(name, value)] if isinstance(value, Component) else []
        if is_components(value):
            parts = [(f"{name}[{at}]", part) for at, part in enumerate(value)]
        for label, part in parts:
            yield prefix + label, part
            yield from _named_parts(part, f"{prefix}{label}.")
