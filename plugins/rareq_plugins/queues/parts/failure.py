"""The metric of a client's requests."""

from typing import ClassVar

import attrs

from rareq_plugins.queues.parts.metric import Metric, Wording
from rareq_plugins.queues.state import NetworkState


@attrs.define
class Failure(Metric):
    """The share of requests whose last try fails."""

    has_level: ClassVar[bool] = False

    def question(self, words: Wording) -> str:
        return "Share of requests whose last try fails"

    def on_depart(self, state: NetworkState, customer: int, is_lost: bool) -> None:
        state.earned += 1.0 if is_lost else 0.0
