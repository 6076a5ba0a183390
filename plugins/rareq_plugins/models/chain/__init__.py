"""Exit of a small-noise chain from a domain, over long horizons."""

import rareq
from rareq_plugins.models.chain.dynamics import ChainDynamics, ChainState, ExitProblem
from rareq_plugins.models.chain.general import GeneralChain
from rareq_plugins.models.chain.linear import Chain, TimeIndependent

__all__ = ["Chain", "ChainDynamics", "ChainState", "ExitProblem", "GeneralChain"]

_THESIS = "Buijsrogge (2019), chapter 8"
_EXAMPLES = [
    {"model": "chain", "level": 5, "drift": [[-1]], "noise": [[1]], "radius": 1, "horizon": 2}
]


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    return [rareq.Entry("chain", Chain, _THESIS, _EXAMPLES)]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    return [rareq.Entry("time-independent", TimeIndependent, _THESIS, _EXAMPLES)]
