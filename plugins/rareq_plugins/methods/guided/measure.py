"""The change of measure that sends every draw through a `Stream`."""

from typing import Any

import attrs

from rareq import Array, Identity, Law, Random, State
from rareq_plugins.methods.guided.stream import Stream


@attrs.define(eq=False)
class Streamed(Identity):
    """Hands the model a `Stream` in place of its random numbers, and tells it each draw's source.

    The stream keeps the likelihood ratio, for one resampling interval at a time. `is_quiet`
    marks the sources that it draws plainly, after an entry for the step's own numbers.
    """

    stream: Stream
    is_quiet: Array
    is_seeded: bool = False

    def stream_for_step(self, random: Random) -> Stream:
        if not self.is_seeded:
            self.stream.random.seed_from(random)
            self.is_seeded = True
        self.stream.calls, self.stream.is_quiet = 0, self.is_quiet[0]
        return self.stream

    def draw(self, state: State, source: int, law: Law, random: Random) -> float:
        stream: Any = self.stream  # it stands in for a `Random`, but is no subclass
        stream.source = abs(source)
        stream.is_quiet = 0 <= source < len(self.is_quiet) - 1 and self.is_quiet[source + 1]
        value = law.draw(0.0, stream)
        stream.source, stream.is_quiet = -1, self.is_quiet[0]
        return value

    def arrive(
        self, state: State, source: int, process: Any, phase: int, random: Random
    ) -> tuple[float, int]:
        self.stream.source, self.stream.is_quiet = abs(source), False
        step = process.step(phase, self.stream)
        self.stream.source, self.stream.is_quiet = -1, self.is_quiet[0]
        return step
