"""The five interfaces: what a path is, how it moves, and how it is made to find a rare event.

A model writes its dynamics once, as a `State` and a `Transition`. The transition asks a
`ChangeOfMeasure` for every random draw, so importance sampling never touches the dynamics. An
`ImportanceFunction` tells splitting how near the goal is. An `Estimator` puts them together.
Subclass with `@attrs.define` and write plain Python; rareq compiles it.
"""

from rareq.interfaces.component import Array, Component, clone, constant, fields_of
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.importance import ImportanceFunction
from rareq.interfaces.law import Law
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.path import Path
from rareq.interfaces.random import Random
from rareq.interfaces.simulation import Simulation
from rareq.interfaces.state import FAILED, GOAL, RUNNING, State
from rareq.interfaces.transition import MarkovTransition, Transition
