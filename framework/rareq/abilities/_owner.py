"""The type of `self` in an ability. `Model` builds on the abilities, so they cannot import it."""

from typing import Protocol, Self

from rareq.interfaces import Component, Simulation, State, Transition


class Owner(Protocol):
    """What an ability's default methods may use of the model that has the ability."""

    @property
    def level(self) -> int | None: ...

    def at_level(self, level: int) -> Self: ...

    def initial_state(self) -> State: ...

    def transition(self) -> Transition: ...

    def simulation(self, **parts: Component) -> Simulation: ...

    def rough_level(self, log_probability: float) -> float | None: ...
