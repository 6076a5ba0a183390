"""What lies beyond the largest value of a sample of durations."""

from rareq_plugins.laws.tails.sample import TAIL_KEY, Sample, TailKey
from rareq_plugins.laws.tails.tail import Tail

__all__ = ["TAIL_KEY", "Sample", "Tail", "TailKey"]
