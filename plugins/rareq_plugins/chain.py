"""Small-noise chains."""

from rareq_plugins.models.chain import ChainDynamics, ChainState, ExitProblem

__all__ = ["ChainDynamics", "ChainState", "ExitProblem"]
