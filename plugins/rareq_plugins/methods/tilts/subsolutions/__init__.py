"""The published subsolution samplers for tandems, and subsolutions of your own."""

import rareq
from rareq_plugins.methods.tilts.subsolutions.general import GeneralSubsolution
from rareq_plugins.methods.tilts.subsolutions.markov import MarkovSubsolution
from rareq_plugins.methods.tilts.subsolutions.subsolution import Subsolution
from rareq_plugins.queues.examples import TANDEMS

__all__ = ["GeneralSubsolution", "MarkovSubsolution", "Subsolution"]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    paper = "Buijsrogge, de Boer and Scheinhardt (2019)"
    thesis = "Buijsrogge (2019), chapter 6"
    return [
        rareq.Entry("subsolution", GeneralSubsolution, paper, TANDEMS[1:]),
        rareq.Entry("markov-subsolution", MarkovSubsolution, thesis, TANDEMS[:1]),
    ]
