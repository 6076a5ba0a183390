"""rareq estimates how likely a network of queues is to overflow, however small that chance is.

    import rareq
    print(rareq.estimate("model.toml"))

The names here, and those of `rareq.testing`, are the whole public interface of the core.
"""

from rareq.analyzing import analyze
from rareq.arrivals import ArrivalProcess
from rareq.comparing import Comparison, compare
from rareq.component import Array, Component, constant
from rareq.errors import Inapplicable, InputError, Notice, suggestion
from rareq.estimating import estimate
from rareq.files import read_text
from rareq.hooks import API_VERSION, Entry, hookimpl
from rareq.interfaces import (
    FAILED,
    GOAL,
    RUNNING,
    ChangeOfMeasure,
    Estimator,
    Identity,
    ImportanceFunction,
    MarkovTransition,
    State,
    Transition,
)
from rareq.law import Law
from rareq.listing import list_available
from rareq.loading import load_model
from rareq.method import Method, Solver, option
from rareq.model import Analysis, MarkovForm, Model, Reading, Solution
from rareq.path import Path, Simulation
from rareq.random import Random
from rareq.result import Interrupted, Result, Results, load_result
from rareq.running.pilot import Pilot
from rareq.scaffold import new_plugin
from rareq.sizing import Sizing, size
from rareq.tally import Tally
from rareq.testing import check_plugin

__all__ = [
    "API_VERSION",
    "FAILED",
    "GOAL",
    "RUNNING",
    "Analysis",
    "Array",
    "ArrivalProcess",
    "ChangeOfMeasure",
    "Comparison",
    "Component",
    "Entry",
    "Estimator",
    "Identity",
    "ImportanceFunction",
    "Inapplicable",
    "InputError",
    "Interrupted",
    "Law",
    "MarkovForm",
    "MarkovTransition",
    "Method",
    "Model",
    "Notice",
    "Path",
    "Pilot",
    "Random",
    "Reading",
    "Result",
    "Results",
    "Simulation",
    "Sizing",
    "Solution",
    "Solver",
    "State",
    "Tally",
    "Transition",
    "analyze",
    "check_plugin",
    "compare",
    "constant",
    "estimate",
    "hookimpl",
    "list_available",
    "load_model",
    "load_result",
    "new_plugin",
    "option",
    "read_text",
    "size",
    "suggestion",
]
