"""Arrivals with a memory."""

from rareq_plugins.laws.arrivals import ArrivalProcess, Log, Modulated, Paired, Phased, Profile

__all__ = ["ArrivalProcess", "Log", "Modulated", "Paired", "Phased", "Profile"]
