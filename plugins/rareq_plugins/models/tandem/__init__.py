"""GI/GI/1 queues in tandem."""

import rareq
from rareq_plugins.models.tandem.conditions import necessary_conditions
from rareq_plugins.models.tandem.dynamics import TandemState
from rareq_plugins.models.tandem.jump_chain import QueueLengths
from rareq_plugins.models.tandem.keys import Queue
from rareq_plugins.models.tandem.model import Tandem
from rareq_plugins.models.tandem.phased import ANY_PHASE, PhasedDynamics, PhasedState
from rareq_plugins.models.tandem.worths import MOST_WORTHS, Worths
from rareq_plugins.queues.examples import TANDEMS
from rareq_plugins.queues.features import COUNT_METRICS, FIFO_QUEUES, Supports

_TILTS_SUPPORT = Supports(FIFO_QUEUES, COUNT_METRICS)

__all__ = [
    "ANY_PHASE",
    "MOST_WORTHS",
    "PhasedDynamics",
    "PhasedState",
    "Queue",
    "QueueLengths",
    "Tandem",
    "TandemState",
    "Worths",
    "necessary_conditions",
    "refusal_to_tilt",
]


def refusal_to_tilt(model: rareq.Model) -> str | None:
    """Why a method that tilts a tandem towards a large total does not apply, if it does not."""
    if not (isinstance(model, Tandem) and model.behaves_as(Tandem)):
        return "it is for tandems only, with a tandem's own dynamics"
    if reason := model.cannot_be_tilted() or _TILTS_SUPPORT.refusal(model):
        return reason
    return None if model.counts_all else "it counts all customers alike, with no watch or size"


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    citation = "Buijsrogge, de Boer and Scheinhardt (2019), section 2"
    return [rareq.Entry("tandem", Tandem, citation, TANDEMS)]
