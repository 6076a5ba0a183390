"""Single servers in series."""

from rareq_plugins.models.tandem import Queue, Tandem, TandemState, refusal_to_tilt

__all__ = ["Queue", "Tandem", "TandemState", "refusal_to_tilt"]
