"""Processor sharing."""

from typing import ClassVar

import attrs

from rareq_plugins.queues.parts.discipline import Fifo


@attrs.define
class Sharing(Fifo):
    """Nobody waits: each of n customers gets min(1, servers/n) of a server."""

    needs_records: ClassVar[bool] = True
    shares_servers: ClassVar[bool] = True
