"""What the subsolution samplers of every model share. It registers nothing itself."""

from rareq_plugins.queues.mollified.markov import PieceKernel
from rareq_plugins.queues.mollified.pieces import Pieces
from rareq_plugins.queues.mollified.selection import least_variable
from rareq_plugins.queues.mollified.widths import Mollified

__all__ = ["Mollified", "PieceKernel", "Pieces", "least_variable"]
