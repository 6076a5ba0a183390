"""Arrivals whose rate follows the clock: `law` has the keys, and `fitting` reads the rhythm."""

from rareq_plugins.laws.arrivals.profile.law import Profile

__all__ = ["Profile"]
