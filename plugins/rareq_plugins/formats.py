"""The base class of a log's format."""

from rareq_plugins.readers.formats.format import Format

__all__ = ["Format"]
