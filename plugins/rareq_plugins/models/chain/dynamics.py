"""The chain X += v(X)/n, and its exit from a domain (Buijsrogge 2019, chapter 8).

Subclass `ChainDynamics` for the drift, the noise and the domain, and `ExitProblem` for the model.
"""

import abc
import math

import attrs
import numpy as np

import rareq
from rareq import FAILED, GOAL, RUNNING, Array, ChangeOfMeasure, InputError, Law, Random, option

MAX_STEPS = 10**12
"""The longest horizon, in steps. A single path of that length would take hours."""


@attrs.define
class StandardNormal(Law):
    """The normal law with mean 0 and variance 1."""

    def draw(self, tilt: float, random: Random) -> float:
        return tilt + random.normal()

    def log_mgf(self, tilt: float) -> float:
        return tilt * tilt / 2

    def expectation(self) -> float:
        return 0.0

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def describe(self) -> str:
        return "standard normal"


@attrs.define
class ChainState(rareq.State):
    """The position `x`, and the steps that remain before the horizon."""

    x: Array
    steps_left: int
    exited: bool = False

    def status(self) -> int:
        if self.exited:
            return GOAL
        return RUNNING if self.steps_left > 0 else FAILED


@attrs.define
class ChainDynamics(rareq.Transition):
    """The steps X += v(X)/`level` of a chain with `dimension` coordinates.

    Each step draws one value of `noise` for each coordinate: source i is coordinate i's.
    """

    level: int
    dimension: int
    noise: Law = attrs.field(factory=StandardNormal, kw_only=True)
    _draws: Array = attrs.field(init=False)
    _velocity: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self._draws, self._velocity = np.zeros(self.dimension), np.zeros(self.dimension)

    @abc.abstractmethod
    def velocity(self, x: Array, draws: Array, i: int) -> float:
        """Coordinate i of v(x): the drift plus the noise, given this step's draws."""

    @abc.abstractmethod
    def is_outside(self, x: Array) -> bool:
        """Whether x has left the domain."""

    def step(self, state: ChainState, measure: ChangeOfMeasure, random: Random) -> None:
        for i in range(self.dimension):
            self._draws[i] = measure.draw(state, i, self.noise, random)
        for i in range(self.dimension):
            self._velocity[i] = self.velocity(state.x, self._draws, i)
        for i in range(self.dimension):
            state.x[i] += self._velocity[i] / self.level
        state.steps_left -= 1
        state.exited = self.is_outside(state.x)


@attrs.frozen
class ExitProblem(rareq.Model):
    """The chance of exit within level·horizon·level^horizon_power steps."""

    horizon: float = option(help="in units of `level` steps")
    horizon_power: float = attrs.field(
        default=0.0, kw_only=True, metadata={"help": "the horizon grows as level to this power"}
    )

    def __attrs_post_init__(self) -> None:
        if not self.horizon > 0:
            raise InputError(f"horizon is {self.horizon:g}, and must be above 0")
        if not 0 <= self.horizon_power <= 4:
            raise InputError(f"horizon_power is {self.horizon_power:g}, and must be from 0 to 4")

    @property
    def steps(self) -> int:
        """The most steps that a path takes."""
        steps = self.horizon * self.level ** (1 + self.horizon_power) * (1 + 1e-12)
        if steps > MAX_STEPS:
            raise InputError(f"the horizon is {steps:.3g} steps, and the limit is {MAX_STEPS:.0e}")
        return math.floor(steps)

    @abc.abstractmethod
    def transition(self) -> ChainDynamics:
        """The dynamics."""

    def origin(self) -> Array:
        """Where the chain starts."""
        return np.zeros(self.transition().dimension)

    def initial_state(self) -> ChainState:
        x = np.array(self.origin(), float)
        return ChainState(x, self.steps, bool(self.transition().is_outside(x)))

    def question(self) -> str:
        return f"Chance of exit within {self.steps:,} steps"
