"""rareq estimates how likely a network of queues is to overflow, however small that chance is.

    import rareq
    print(rareq.estimate("model.toml"))

The names here, and those of `rareq.testing`, are the whole public interface of the core.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rareq.abilities.cautious import Cautious, Hazards
from rareq.abilities.described import Described, Designs, Observed, ReportParts, Sweep
from rareq.abilities.growable import Growable
from rareq.abilities.measured import HoldOut, Measured, Outlook, TailKind
from rareq.abilities.reducible import Reducible
from rareq.abilities.scored import Scored
from rareq.abilities.sizable import Asking, Plan, Sizable, Variable
from rareq.abilities.solvable import MarkovForm, Solution, Solvable
from rareq.abilities.sourced import Source, Sourced
from rareq.abilities.theoretical import Analysis, Theoretical
from rareq.abilities.timed import Period, Timed, TimeFrame
from rareq.errors import Inapplicable, InputError, Notice, Outgrown, suggestion
from rareq.files import encoding_of, read_text
from rareq.host import shorthands as _shorthands
from rareq.host.hooks import Entry, Flag, Kind, hookimpl
from rareq.host.loading import entry_names, load_entry, load_model
from rareq.host.saving import save_model
from rareq.interfaces import FAILED, GOAL, RUNNING, Array, Component, Law, Path, Random, constant
from rareq.interfaces.estimator import Estimator
from rareq.interfaces.importance import ImportanceFunction
from rareq.interfaces.lanes import LaneEstimator
from rareq.interfaces.measure import ChangeOfMeasure, Identity
from rareq.interfaces.simulation import Simulation
from rareq.interfaces.state import State
from rareq.interfaces.steady import Settling, SteadyState
from rareq.interfaces.transition import MarkovTransition, Transition
from rareq.questions.analyzing import analyze
from rareq.questions.comparing import Comparison, compare
from rareq.questions.estimating import estimate
from rareq.questions.listing import list_available, list_sources
from rareq.questions.scheduled import PlanSizing
from rareq.questions.sized import Sizing
from rareq.questions.sizing import size
from rareq.recipes.method import EFFICIENT_RANK, Method, Solver, option
from rareq.recipes.model import Model, ModelWithoutLevel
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
    "EFFICIENT_RANK",
    "FAILED",
    "GOAL",
    "RUNNING",
    "Analysis",
    "Array",
    "Asking",
    "Cautious",
    "ChangeOfMeasure",
    "Comparison",
    "Component",
    "Curve",
    "Described",
    "Designs",
    "Entry",
    "Estimator",
    "Flag",
    "Growable",
    "Hazards",
    "HoldOut",
    "Identity",
    "ImportanceFunction",
    "Inapplicable",
    "InputError",
    "Interrupted",
    "Kind",
    "LaneEstimator",
    "Law",
    "MarkovForm",
    "MarkovTransition",
    "Measured",
    "Method",
    "Model",
    "ModelWithoutLevel",
    "Notice",
    "Observed",
    "Outgrown",
    "Outlook",
    "Path",
    "Period",
    "Pilot",
    "Plan",
    "PlanSizing",
    "Random",
    "Reducible",
    "ReportParts",
    "Result",
    "Results",
    "Scored",
    "Settling",
    "Simulation",
    "Sizable",
    "Sizing",
    "Solution",
    "Solvable",
    "Solver",
    "Source",
    "Sourced",
    "State",
    "SteadyState",
    "Sweep",
    "TailKind",
    "Tally",
    "Theoretical",
    "TimeFrame",
    "Timed",
    "Transition",
    "Variable",
    "analyze",
    "check_plugin",
    "compare",
    "constant",
    "encoding_of",
    "entry_names",
    "estimate",
    "hookimpl",
    "list_available",
    "list_sources",
    "load_entry",
    "load_model",
    "load_result",
    "new_plugin",
    "option",
    "read_text",
    "save_model",
    "size",
    "suggestion",
    "write_report",
]  # fmt: skip

_LATE = {"testing": "testing", "check_plugin": "testing", "write_report": "reporting"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """What few programs use is imported when it is asked for. So are plugins' shorthands."""
        if name in _LATE:
            module = importlib.import_module(f"rareq.{_LATE[name]}")
            return getattr(module, name, module)
        if (
            name.islower()
            and not name.startswith("_")
            and name in (found := _shorthands.installed())
        ):
            return found[name].function
        raise AttributeError(f"module 'rareq' has no attribute '{name}'")
