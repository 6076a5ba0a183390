"""The law of a patience, from waits that were mostly cut short by a service."""

import math

import numpy as np

from rareq import Array, InputError
from rareq_plugins.laws.sampler import MAX_SAMPLE_CELLS, Sampler

_FEWEST_AT_RISK = 20
"""The estimate ends where fewer still wait. Beyond, each who gives up would make a large step."""


def kaplan_meier(values: Array, is_censored: Array) -> Sampler:
    """The product-limit estimate (Kaplan and Meier 1958), with an exponential law beyond its end.

    That law has the rate at which the later half of those who gave up did so.
    """
    ended = np.sort(values[~is_censored])
    if not len(ended) or not ended[-1] > 0:
        raise InputError(
            "censored leaves no row that gave up after a wait, so it shows no patience"
        )
    times, counts = np.unique(ended, return_counts=True)
    at_risk = len(values) - np.searchsorted(np.sort(values), times)
    known = max(int((at_risk >= _FEWEST_AT_RISK).sum()), 1)
    times, lasting = times[:known], np.cumprod(1 - counts[:known] / at_risk[:known])
    kept = np.unique(np.linspace(0, known - 1, min(known, MAX_SAMPLE_CELLS)).astype(int))
    times, lasting = times[kept], lasting[kept]
    middle = float(np.quantile(ended, 0.5, method="lower")) * (ended[-1] > np.median(ended))
    rate = (ended > middle).sum() / (values - middle).clip(0).sum()
    with np.errstate(divide="ignore"):
        masses = np.log(np.append(-np.diff(lasting, prepend=1.0), lasting[-1]))
    widths, slopes = np.zeros((2, len(masses)))
    widths[-1], slopes[-1] = math.inf, -rate
    return Sampler.of_cells(np.append(times, times[-1]), widths, slopes, masses)
