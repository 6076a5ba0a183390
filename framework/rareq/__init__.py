"""rareq estimates how likely a network of queues is to overflow, however small that chance is.

    import rareq
    print(rareq.estimate("model.toml"))

The names here, and those of `rareq.testing`, are the whole public interface of the core.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rareq.errors import Inapplicable, InputError, Notice, Outgrown, suggestion
from rareq.files import encoding_of, read_text
from rareq.host.hooks import API_VERSION, Entry, hookimpl
from rareq.host.loading import load_model, one_queue
from rareq.host.saving import save_model
from rareq.interfaces import FAILED, GOAL, RUNNING, Array, Component, Law, Path, Random, constant
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.importance import ImportanceFunction
from rareq.interfaces.lanes import LaneEstimator
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.simulation import Simulation
from rareq.interfaces.state import State
from rareq.interfaces.steady import SteadyState
from rareq.interfaces.transition import MarkovTransition, Transition
from rareq.questions.analyzing import analyze
from rareq.questions.comparing import Comparison, compare
from rareq.questions.estimating import estimate
from rareq.questions.listing import list_available
from rareq.questions.sizing import Sizing, size
from rareq.recipes.abilities import Analysis, Hazards, MarkovForm, ReportParts, Solution, Variable
from rareq.recipes.method import Method, Solver, option
from rareq.recipes.model import Model
from rareq.results.curve import Curve
from rareq.results.result import Interrupted, Result, Results, load_result
from rareq.running.pilot import Pilot
from rareq.scaffold import new_plugin
from rareq.statistics.tally import Tally

if TYPE_CHECKING:
    from rareq import testing as testing
    from rareq.reporting import write_report
    from rareq.testing import check_plugin

__all__ = [
    "API_VERSION", "FAILED", "GOAL", "RUNNING", "Analysis", "Array", "ChangeOfMeasure",
    "Comparison", "Component", "Curve", "Entry", "Estimator", "Hazards", "Identity",
    "ImportanceFunction", "Inapplicable", "InputError", "Interrupted", "LaneEstimator", "Law",
    "MarkovForm", "MarkovTransition", "Method", "Model", "Notice", "Outgrown", "Path", "Pilot",
    "Random", "ReportParts", "Result", "Results", "Simulation", "Sizing", "Solution", "Solver",
    "State", "SteadyState", "Tally", "Transition", "Variable", "analyze", "check_plugin",
    "compare", "constant", "encoding_of", "estimate", "hookimpl", "list_available", "load_model",
    "load_result", "new_plugin", "one_queue", "option", "read_text", "save_model", "size",
    "suggestion", "write_report",
]  # fmt: skip

_LATE = {"testing": "testing", "check_plugin": "testing", "write_report": "reporting"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """What few programs use is imported when it is asked for."""
        if name not in _LATE:
            raise AttributeError(f"module 'rareq' has no attribute '{name}'")
        module = importlib.import_module(f"rareq.{_LATE[name]}")
        return getattr(module, name, module)
