"""Subsolutions of your own, for tandems."""

from rareq_plugins.methods.tilts.subsolutions import Subsolution

__all__ = ["Subsolution"]
