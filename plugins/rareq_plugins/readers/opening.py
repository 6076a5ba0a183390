"""Tells a file's format from its content, whatever its name."""

import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from rareq import InputError
from rareq_plugins.readers import json_lines, limits
from rareq_plugins.readers.access_log import AccessLog, is_access_log
from rareq_plugins.readers.columnar import InMemory, Parquet
from rareq_plugins.readers.delimited import Delimited
from rareq_plugins.readers.keys import TraceKeys, Values
from rareq_plugins.readers.table import Table
from rareq_plugins.readers.unpacking import Source
from rareq_plugins.readers.workbook import Workbook, is_workbook

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*(\{|\]|"|[-\d.eE+]+\s*[,\]]))')


def open_table(file: Path | Values, keys: TraceKeys, words: Sequence[str] = ()) -> Table:
    """The table in a file. `words` are further names or values that should stand in it."""
    if isinstance(file, Values):
        return InMemory(file.cells(), file.name)
    first = next(iter(keys.named_columns()), None)
    names = [name for name in keys.named_columns() if isinstance(name, str)] + [*words]
    texts = [*keys.texts(), *words]
    source = Source(file, next((text for text in texts if not text.isascii()), ""))
    if is_workbook(source):
        return Workbook(source, keys.sheet, first, keys.decimal)
    if keys.sheet is not None:
        raise InputError("sheet is set, but this is no workbook")
    if source.magic.startswith(b"PAR1"):
        return Parquet(source)
    head = next(source.blocks(), (b"",))[0].decode()
    lines = list(itertools.islice(filter(str.strip, io.StringIO(head)), limits.LOOKED_AT))
    is_object = [line.startswith("{") and line.rstrip().endswith("}") for line in lines]
    if any(is_object[:1]) or (2 * sum(is_object) > len(lines) and not _JSON.match(head)):
        return json_lines.JsonLines(source, names)
    if _JSON.match(head):
        table = json_lines.JsonLines(json_lines.as_lines(source), names)
        table.kind, table.place = "JSON", "object"
        return table
    if head.lstrip().startswith("<?xml"):
        raise InputError("this is XML, which rareq does not read; have it saved as CSV")
    if is_access_log(lines) and not isinstance(first, int):
        return AccessLog(source)
    return Delimited(source, first, keys.decimal)
