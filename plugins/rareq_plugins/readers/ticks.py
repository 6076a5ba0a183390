"""The tick of a log's clock. Arrivals within one tick share a stamp, though they came apart."""

import numpy as np

from rareq import Array, InputError
from rareq_plugins.readers.cells import numbers
from rareq_plugins.readers.trace import FEW_TIES, Stamps

_MANY_TIES = 0.1
"""Over this share, ties that are left as they stand get a remark."""
_TICKS = 60.0, 1.0, 0.1, 0.01, 0.001
"""Those that clocks have. Ties at another step, such as every five seconds, may be true batches."""
_LOOKED_AT = 200_000
"""The gaps from which the tick is found."""


def tick_of(gaps: Array) -> float:
    """The tick over which to spread the stamps; 0 if they need none, or show none."""
    if len(gaps) - np.count_nonzero(gaps) < FEW_TIES * len(gaps):
        return 0.0
    counts = gaps[:_LOOKED_AT] / _TICKS[-1]
    whole = np.round(counts)
    if not counts.any() or counts.max() > 2**53 or abs(counts - whole).max() > 0.01:
        return 0.0
    step = int(np.gcd.reduce(whole.astype(np.int64)))
    return next((tick for tick in _TICKS if round(tick / _TICKS[-1]) == step), 0.0)


def remarks(stamps: Stamps, gaps: Array) -> list[str]:
    """What became of equal stamps. Those that a spreadsheet has made equal are refused."""
    share = 1 - np.count_nonzero(gaps) / len(gaps)
    if share > _MANY_TIES:
        text, _, place = stamps.where(int(np.argmin(gaps)))
        if (step := numbers.rounding_of(text)) and stamps.column.is_text:
            raise InputError(
                f"{place}: its stamps were rounded, as a spreadsheet does on saving. {text!r} is "
                f"exact only to {step:.0e}, and {share:.0%} of the gaps are 0. Use the file as it "
                "was first written"
            )
    if share == 1 and len(gaps) > 1:
        raise InputError(
            "all its instants are the same; were they rounded, or is this the wrong column?"
        )
    if stamps.resolution:
        tick = f"{stamps.resolution:g}" + " s" * stamps.in_seconds
        return [f"its stamps were spread at random over their tick of {tick}"]
    if _MANY_TIES < share < 1:
        return [
            f"{share:.0%} of the gaps are 0, which reads as batches and inflates the buffer. If "
            f"the clock is only coarse, set resolution = {gaps[gaps > 0].min():g}"
        ]
    return []
