"""The change of measure that sends every draw through a `Stream`."""

from typing import Any

import attrs

from rareq import Identity, Law, Random, State
from rareq_plugins.methods.guided.stream import Stream


@attrs.define(eq=False)
class Streamed(Identity):
    """Hands the model a `Stream` in place of its random numbers, and tells it each draw's source.

    The stream keeps the likelihood ratio, for one resampling interval at a time.
    """

    stream: Stream
    is_seeded: bool = False

    def stream_for_step(self, random: Random) -> Stream:
        if not self.is_seeded:
            self.stream.random.seed_from(random)
            self.is_seeded = True
        self.stream.calls = 0
        return self.stream

    def draw(self, state: State, source: int, law: Law, random: Random) -> float:
        stream: Any = self.stream  # it stands in for a `Random`, but is no subclass
        stream.source = abs(source)
        value = law.draw(0.0, stream)
        stream.source = -1
        return value

    def arrive(
        self, state: State, source: int, process: Any, phase: int, random: Random
    ) -> tuple[float, int]:
        self.stream.source = abs(source)
        step = process.step(phase, self.stream)
        self.stream.source = -1
        return step
