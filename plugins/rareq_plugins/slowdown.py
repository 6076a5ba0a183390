"""The slow-down network."""

from rareq_plugins.models.slowdown import Slowdown

__all__ = ["Slowdown"]
