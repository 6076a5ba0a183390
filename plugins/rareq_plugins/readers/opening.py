"""Tells a file's kind and its format from its content, whatever its name."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import rareq
from rareq import InputError
from rareq_plugins import is_built_in
from rareq_plugins.readers.formats.format import Format
from rareq_plugins.readers.keys import Name, TraceKeys, Values
from rareq_plugins.readers.tables import json_lines
from rareq_plugins.readers.tables.columnar import InMemory, Parquet
from rareq_plugins.readers.tables.delimited import Delimited
from rareq_plugins.readers.tables.lines import Lines
from rareq_plugins.readers.tables.table import Table
from rareq_plugins.readers.tables.unpacking import Source
from rareq_plugins.readers.tables.workbook import Workbook, is_workbook

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*(\{|\]|"|[-\d.eE+]+\s*[,\]]))')
_HEAD_LINES = 2000
"""The lines from which a format is told. Its requests may lie among many other lines."""


class Opened(NamedTuple):
    """A file as a table, and its format. A plain `Format` stands for none."""

    table: Table
    format: Format


def open_table(file: Path | Values, keys: TraceKeys, words: Sequence[Name] = ()) -> Opened:
    """The table in a file. `words` are further columns that should stand in it."""
    formats, found, named = _formats(keys), None, [*words, *keys.named_columns()]
    if isinstance(file, Values):
        table: Table = InMemory(file.cells(), file.name)
    else:
        texts = [*keys.texts(), *map(str, words), "µs"]
        source = Source(file, next(text for text in texts if not text.isascii()))
        if (binary := _binary(source, keys, named)) is not None:
            table = binary
        else:
            filled = filter(str.strip, source.text().split("\n"))
            head = list(itertools.islice(filled, _HEAD_LINES))
            found = _in_own_layout(source, head, formats, keys, named)
            table = found.table if found else _plain_text(source, head, keys, named)
    if found is None:
        fitting = (own for own in formats if own.header and (keys.format or own.fits(table)))
        if (own := next(fitting, None)) is None and keys.format:
            raise InputError(
                f"format is '{keys.format}', but its first lines are in no such format"
            )
        found = Opened(table, own or Format())
    found.format.adapt(table, keys)
    return found


def _formats(keys: TraceKeys) -> list[Format]:
    """Those to try. Other people's come first, as one may be a variant of a built-in one."""
    names = [keys.format] if keys.format else rareq.entry_names("format")
    formats = [rareq.load_entry("format", name) for name in names]
    return sorted(formats, key=lambda own: is_built_in(type(own)))


def _binary(source: Source, keys: TraceKeys, named: list[Name]) -> Table | None:
    if is_workbook(source):
        return Workbook(source, keys.sheet, next(iter(named), None), keys.decimal)
    if keys.sheet is not None:
        raise InputError("sheet is set, but this is no workbook")
    return Parquet(source) if source.magic.startswith(b"PAR1") else None


def _in_own_layout(
    source: Source,
    head: list[str],
    formats: list[Format],
    keys: TraceKeys,
    named: list[Name],
) -> Opened | None:
    """The file in the first format that knows its lines, and has the columns that are named.

    A log's lines may also stand in the cells of CSV or JSON, whose own columns may be meant.
    """
    fallback = None
    for own in formats:
        if (table := own.open(source, head)) is None or not (keys.format or own.fits(table)):
            continue
        has_numbers = any(isinstance(name, int) for name in named)
        if has_numbers and isinstance(table, Lines) and not (own.is_numbered or keys.format):
            continue
        if not has_numbers:  # numbered fields stay as they stand, as in any other table in text
            table.kind = own.title
        lacking = [name for name in named if not (str(name).isdecimal() or table.has(str(name)))]
        if not lacking or keys.format:
            return Opened(table, own)
        if not any(str(name).casefold() in head[0].casefold() for name in lacking):
            fallback = fallback or Opened(table, own)
    return fallback


def _plain_text(source: Source, head: list[str], keys: TraceKeys, named: list[Name]) -> Table:
    names = [name for name in named if isinstance(name, str)]
    is_object = [line.startswith("{") and line.rstrip().endswith("}") for line in head]
    is_json = _JSON.match("\n".join(head[:3]))
    if any(is_object[:1]) or (2 * sum(is_object) > len(head) and not is_json):
        return json_lines.JsonLines(source, names)
    if is_json:
        table = json_lines.JsonLines(json_lines.as_lines(source), names)
        table.kind, table.place = "JSON", "object"
        return table
    if head and head[0].lstrip().startswith("<?xml"):
        raise InputError("this is XML, which rareq does not read; have it saved as CSV")
    return Delimited(source, next(iter(named), None), keys.decimal)
