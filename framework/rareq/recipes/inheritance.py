"""Theory holds for the dynamics that it was written for, and lapses when a subclass changes them.

Any method or property may have a part in the dynamics. So a subclass changes them if it overrides
anything but a key or an ability.
"""

import functools
import inspect

import attrs

from rareq import abilities
from rareq.compiler.digest import is_foreign

_THEORY = (
    *("closed_form", "known", "markov_forms", "equivalents", "condensed", "for_splitting"),
    *("decay_rate", "rough_level", "analyze", "draw", "data_figures", "report_parts"),
    *("next_period", "designs", "sources", "plan_for", "commoner"),
)
"""What answers without running the dynamics. Scores stay, as no estimate's mean rests on them."""

_NO_DYNAMICS = {*abilities.OWNERS, "at_level", "takes_level", "_abc_impl"}


def _is_inherited(cls: type, parent: type, name: str) -> bool:
    return inspect.getattr_static(cls, name, None) is inspect.getattr_static(parent, name)


@functools.cache
def changes_dynamics(cls: type, parent: type) -> bool:
    """Whether the model `cls` may move otherwise than its ancestor `parent` does."""
    names = set(dir(parent)) - _NO_DYNAMICS - set(attrs.fields_dict(parent))
    return not all(name.startswith("__") or _is_inherited(cls, parent, name) for name in names)


def let_theory_lapse(cls: type, root: type) -> None:
    """Where `cls` inherits theory about other dynamics, give it the ability's default instead."""
    changes_dynamics.cache_clear()
    parents: list[type] = [base for base in cls.__bases__ if issubclass(base, root)]
    for parent in parents:
        if not inspect.isabstract(parent) and changes_dynamics(cls, parent):
            for name in _THEORY:
                is_theirs = hasattr(parent, name) and _is_inherited(cls, parent, name)
                if is_theirs and name not in vars(cls):
                    setattr(cls, name, abilities.default_of(name))


def recheck(cls: type, root: type) -> None:
    """The same for a user's classes as they now stand, which a decorator may have changed."""
    for own in reversed(cls.__mro__):
        if issubclass(own, root) and is_foreign(own):
            let_theory_lapse(own, root)
