"""The change of measure that sends every draw through a `Stream`."""

from typing import Any

import attrs

from rareq import Identity, Law, Random
from rareq_plugins.guided.stream import Stream


@attrs.define(eq=False)
class Streamed(Identity):
    """The stream keeps the likelihood ratio, a leg at a time. Outside a leg it changes nothing."""

    stream: Stream
    is_seeded: bool = False

    def stream_for_step(self, random: Random) -> Any:
        if not self.is_seeded:
            self.stream.random.seed_from(random)
            self.is_seeded = True
        self.stream.calls = 0
        return self.stream

    def draw(self, state: Any, source: int, law: Law, random: Random) -> float:
        stream: Any = self.stream
        stream.source = abs(source)
        value = law.draw(0.0, stream)
        stream.source = -1
        return value

    def arrive(self, state: Any, source: int, process: Any, phase: int, random: Random) -> Any:
        self.stream.source = abs(source)
        step = process.step(phase, self.stream)
        self.stream.source = -1
        return step
