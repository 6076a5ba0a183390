"""What a model may do beyond its dynamics. Each ability is one small class, in a file of its own.

A model has an ability once it defines one of that class's methods. It then inherits the others.
A model without the ability can be asked all the same, and gives the default, which claims nothing.
"""

import inspect
from typing import Any

from rareq.abilities.cautious import Cautious
from rareq.abilities.described import Described
from rareq.abilities.growable import Growable
from rareq.abilities.measured import Measured
from rareq.abilities.reducible import Reducible
from rareq.abilities.scored import Scored
from rareq.abilities.sizable import Sizable
from rareq.abilities.solvable import Solvable
from rareq.abilities.sourced import Sourced
from rareq.abilities.theoretical import Theoretical
from rareq.abilities.timed import Timed

__all__ = [
    "ABILITIES", "OWNERS", "Cautious", "Described", "Growable", "Measured", "Reducible", "Scored",
    "Sizable", "Solvable", "Sourced", "Theoretical", "Timed", "adopt", "default_of",
]  # fmt: skip

ABILITIES = (
    Scored, Solvable, Theoretical, Sizable, Cautious, Measured, Described, Reducible, Growable,
    Sourced, Timed,
)  # fmt: skip

OWNERS: dict[str, type] = {
    name: ability for ability in ABILITIES for name in vars(ability) if not name.startswith("_")
}
"""The ability to which each method belongs."""


def default_of(name: str) -> Any:
    """The method that stands in for a model that does not define it."""
    return inspect.getattr_static(OWNERS[name], name)


def adopt(model_class: type) -> None:
    """Make a base class of each ability from which `model_class` defines a method."""
    defined = {ability for name, ability in OWNERS.items() if hasattr(model_class, name)}
    missing = [own for own in ABILITIES if own in defined and own not in model_class.__mro__]
    if missing:
        model_class.__bases__ += tuple(missing)
