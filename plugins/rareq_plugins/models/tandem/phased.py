"""The tandem under arrivals with a memory: its state also holds their phase."""

import attrs

from rareq import ChangeOfMeasure, Path, Random
from rareq_plugins.laws.arrivals import ArrivalProcess
from rareq_plugins.models.tandem.dynamics import RegenerativeDynamics, TandemState

ANY_PHASE = -1
"""The `renewal` of a run that ends in an empty system, whatever the phase."""


@attrs.define
class PhasedState(TandemState):
    """`phase` is that of the next arrival. A run ends once one finds no customer, in `renewal`."""

    phase: int = 0
    renewal: int = attrs.field(default=ANY_PHASE, repr=False)

    def has_ended(self) -> bool:
        return self.total == 0 and (self.renewal == ANY_PHASE or self.renewal == self.phase)


@attrs.define(kw_only=True)
class PhasedDynamics(RegenerativeDynamics):
    """The gaps come from `process`, and `laws[0]` only holds their place."""

    process: ArrivalProcess
    steady: bool

    def _set(  # type: ignore[override]
        self, state: PhasedState, clock: int, measure: ChangeOfMeasure, random: Random
    ) -> None:
        if clock == 0:
            state.clocks[0], state.phase = measure.arrive(
                state, 0, self.process, state.phase, random
            )
        else:
            RegenerativeDynamics._set(self, state, clock, measure, random)

    def log_payoff(self, path: Path) -> float:
        return RegenerativeDynamics.log_payoff(self, path) if self.steady else 0.0
