"""The memory that a splitting method may fill with saved states."""

import numpy as np

from rareq import Array, Inapplicable

MOST_NUMBERS = 6_000_000
"""That is 48 MB. Each thread holds it twice, as a kernel keeps a copy from which to start anew."""


def room_for(states: int, width: int) -> Array:
    """A row for each of so many saved states."""
    if states * width > MOST_NUMBERS:
        raise Inapplicable(
            f"it would keep {states:,} states of {width:,} numbers each, and the limit is "
            f"{MOST_NUMBERS:,} numbers; use guided-splitting"
        )
    return np.zeros((states, width))
