"""Small-noise chains."""

from rareq_plugins.models.chain import ChainDynamics, ChainState, ExitProblem, GeneralChain

__all__ = ["ChainDynamics", "ChainState", "ExitProblem", "GeneralChain"]
