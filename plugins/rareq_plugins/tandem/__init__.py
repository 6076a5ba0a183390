"""GI/GI/1 queues in tandem."""

from typing import Any

import rareq
from rareq_plugins.laws import last_non_positive
from rareq_plugins.tandem import stalls, summary
from rareq_plugins.tandem.bound import Bound
from rareq_plugins.tandem.conditions import necessary_conditions
from rareq_plugins.tandem.dynamics import TandemState
from rareq_plugins.tandem.layout import Queue
from rareq_plugins.tandem.markov import QueueLengths
from rareq_plugins.tandem.memory import Memory
from rareq_plugins.tandem.model import Tandem
from rareq_plugins.tandem.phased import ANY_PHASE, PhasedState
from rareq_plugins.tandem.record import Record
from rareq_plugins.tandem.theory import is_heavy
from rareq_plugins.tandem.worths import MOST_WORTHS, Worths

__all__ = [
    "ANY_PHASE", "EXAMPLES", "MOST_WORTHS", "Bound", "Memory", "PhasedState", "Queue",
    "QueueLengths", "Record", "Tandem", "TandemState", "Worths", "is_heavy", "last_non_positive",
    "necessary_conditions", "refusal_to_tilt", "stalls", "summary",
]  # fmt: skip

EXAMPLES: list[dict[str, Any]] = [
    {
        "model": "tandem",
        "level": 7,
        "arrivals": {"law": "exponential", "rate": 1},
        "queues": [{"service": {"law": "exponential", "rate": rate}} for rate in (4, 2.2)],
    },
    {
        "model": "tandem",
        "level": 6,
        "arrivals": {"law": "exponential", "rate": 0.5},
        "queues": [{"service": {"law": "uniform", "low": 0, "high": high}} for high in (3, 1)],
    },
]
"""Small tandems on which `check-plugin` can try a method."""


def refusal_to_tilt(model: rareq.Model) -> str | None:
    """Why a method that tilts a tandem towards a large total does not apply, if it does not."""
    if not (isinstance(model, Tandem) and model.behaves_as(Tandem)):
        return "it is for tandems only, with a tandem's own dynamics"
    if reason := model.cannot_be_tilted():
        return reason
    return None if model.counts_all else "it counts all customers alike, with no watch or size"


@rareq.hookimpl
def register_models() -> list[rareq.Entry]:
    citation = "Buijsrogge, de Boer and Scheinhardt (2019), section 2"
    return [rareq.Entry("tandem", Tandem, citation, EXAMPLES)]
