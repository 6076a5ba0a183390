"""Names the file in which a fault lies."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rareq import InputError


def name_of(files: Sequence[Any]) -> str:
    """The files in a few words."""
    return _first(files, files[0].name)


def _first(files: Sequence[Any], name: str) -> str:
    if not isinstance(files[0], Path):
        return "the table" if files[0].is_table else "the array"
    return name + f" and {len(files) - 1} more" * (len(files) > 1)


@contextlib.contextmanager
def blaming(*files: Any) -> Iterator[None]:
    """An `InputError` within this begins with the files."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            yield
    except InputError as error:
        raise type(error)(f"{_first(files, str(files[0]))}: {error}") from None
