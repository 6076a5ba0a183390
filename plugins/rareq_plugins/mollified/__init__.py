"""What the subsolution samplers of every model share. It registers nothing itself."""

from rareq_plugins.mollified.markov import PieceKernel
from rareq_plugins.mollified.pieces import Pieces
from rareq_plugins.mollified.selection import least_variable

__all__ = ["PieceKernel", "Pieces", "least_variable"]
