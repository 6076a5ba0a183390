"""Last come, first served."""

import attrs

import rareq
from rareq_plugins.queues import Discipline, NetworkState

RAREQ_API = 1


@attrs.define
class Lifo(Discipline):
    """A free server takes the customer who came last. No service is interrupted."""

    def next_customer(self, state: NetworkState, queue: int, random: rareq.Random) -> int:
        return state.lines.last(queue)


@rareq.hookimpl
def register_disciplines() -> list[rareq.Entry]:
    return [rareq.Entry("lifo", Lifo)]
