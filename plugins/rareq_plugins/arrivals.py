"""Arrivals with a memory."""

from rareq_plugins.laws.arrivals import ArrivalProcess, Log, Modulated, Paired, Phased

__all__ = ["ArrivalProcess", "Log", "Modulated", "Paired", "Phased"]
