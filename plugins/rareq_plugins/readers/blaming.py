"""Names the file in which a fault lies."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rareq import InputError
from rareq_plugins.readers.keys import Values


def name_of(files: Sequence[Path | Values]) -> str:
    """The files in a few words."""
    return _first(files, files[0].name)


def _first(files: Sequence[Path | Values], name: str) -> str:
    if not isinstance(files[0], Path):
        return "the table" if files[0].is_table else "the array"
    return name + f" and {len(files) - 1} more" * (len(files) > 1)


@contextlib.contextmanager
def blaming(*files: Path | Values) -> Iterator[None]:
    """Prefix the files' names to any `InputError` that is raised within the block."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except InputError as error:
        raise type(error)(f"{_first(files, str(files[0]))}: {error}") from None
