"""The published subsolution samplers for tandems, and subsolutions of your own."""

import rareq
from rareq_plugins.tandem import EXAMPLES
from rareq_plugins.tandem_subsolutions.general import GeneralSubsolution
from rareq_plugins.tandem_subsolutions.markov import MarkovSubsolution
from rareq_plugins.tandem_subsolutions.subsolution import Subsolution

__all__ = ["GeneralSubsolution", "MarkovSubsolution", "Subsolution"]


@rareq.hookimpl
def register_methods() -> list[rareq.Entry]:
    paper = "Buijsrogge, de Boer and Scheinhardt (2019)"
    thesis = "Buijsrogge (2019), chapter 6"
    return [
        rareq.Entry("subsolution", GeneralSubsolution, paper, EXAMPLES[1:]),
        rareq.Entry("markov-subsolution", MarkovSubsolution, thesis, EXAMPLES[:1]),
    ]
