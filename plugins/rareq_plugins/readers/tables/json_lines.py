"""JSON Lines. A column is a path into each object, such as `request.time`."""

import io
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rareq import InputError
from rareq_plugins.readers import limits
from rareq_plugins.readers.tables.fields import trimmed
from rareq_plugins.readers.tables.table import Batch, Table, matches
from rareq_plugins.readers.tables.unpacking import Block, Source

Keys = tuple[str, ...]
_MAX_NESTING = 20
"""Objects that are nested deeper give no columns, which bounds the recursion."""
_MAX_COLUMNS = 2000
"""The search for a wanted path stops at this many, as objects keyed by ids have no end of them."""
_MAX_DOCUMENT_BYTES = 100_000_000
"""The limit on JSON that is not one object to a line, since that is parsed whole in memory."""
_FILLED = re.compile(r"[^\s\ufeff]")
_TYPES: dict[type, pa.DataType] = {
    str: pa.string(),
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
}


class JsonLines(Table):
    """JSON Lines as a table, with a column for each path.

    The paths come from the first objects, or from more if a `wanted` one is not among them. Lines
    of plain text between the objects are passed over.
    """

    kind = "JSON Lines"

    def __init__(self, source: Source, wanted: list[str]) -> None:
        self._source, objects = source, _objects(next(source.blocks()))
        rows = [dict(_leaves(own)) for _, own in itertools.islice(objects, limits.LOOKED_AT)]
        types = {path: type(value) for row in rows for path, value in row.items()}
        if not all(matches([".".join(path) for path in types], name) for name in wanted):
            for _, own in objects:
                types = {path: type(value) for path, value in _leaves(own)} | types
                if len(types) > _MAX_COLUMNS:
                    break
        self._paths, self._types = list(types), list(types.values())
        sample = [[_text(row.get(path)) for row in rows] for path in self._paths]
        super().__init__([_text(".".join(path)) for path in self._paths], sample)
        self.only = 0 if len(types) == 1 else None
        if not types:
            raise InputError("its objects hold no values")

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        paths, self.other_lines = [self._paths[j] for j in indices], 0
        for block in self._source.blocks():
            if (batch := self._regular(block, indices)) is None:
                numbered = list(_objects(block))
                filled = sum(bool(line.strip()) for line in block.content.split(b"\n"))
                self.other_lines += filled - len(numbered)
                columns = [[_text(_at(own, path)) for _, own in numbered] for path in paths]
                lines = np.array([line for line, _ in numbered], np.int64)
                batch = Batch([pa.array(cells, pa.string()) for cells in columns], lines)
            yield batch

    def _regular(self, block: Block, indices: list[int]) -> Batch | None:
        """Read a block with pyarrow; None unless each line is an object with the usual types."""
        tree: dict[str, Any] = {}
        try:
            for j in indices:
                branch, (*stem, leaf) = tree, self._paths[j]
                for key in stem:
                    branch = branch.setdefault(key, {})
                branch[leaf] = _TYPES[self._types[j]]
            options = pyarrow.json.ParseOptions(
                explicit_schema=pa.schema(_struct(tree)), unexpected_field_behavior="ignore"
            )
            table = pyarrow.json.read_json(pa.BufferReader(block.content), parse_options=options)
        except (pa.ArrowException, TypeError, AttributeError, UnicodeError):
            return None
        if len(table) != len(block.lines):
            return None
        columns = []
        for first, *rest in (self._paths[j] for j in indices):
            cells = table[first].combine_chunks()
            for key in rest:
                cells = pc.struct_field(cells, [cells.type.get_field_index(key)])
            columns.append(trimmed(cells) if cells.type == pa.string() else cells)
        return Batch(columns, block.lines)


def documents(source: Source) -> Iterator[Any]:
    """The JSON values that follow each other in a file, however they are spread over lines."""
    if len(text := source.text(_MAX_DOCUMENT_BYTES + 1)) > _MAX_DOCUMENT_BYTES:
        raise InputError(
            f"JSON that is not one request to a line may hold {_MAX_DOCUMENT_BYTES // 10**6} MB"
        )
    decoder, at = json.JSONDecoder(), 0
    while found := _FILLED.search(text, at):
        try:
            value, at = decoder.raw_decode(text, found.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON: {error}") from None
        yield value


def as_lines(source: Source) -> Source:
    """Rewrite a JSON array, or objects that span many lines, with one object to a line."""
    found = [item for own in documents(source) for item in (own if type(own) is list else [own])]
    if not found:
        raise InputError("the file is empty")
    objects = (item if isinstance(item, dict) else {"value": item} for item in found)
    return Source("\n".join(map(json.dumps, objects)).encode())


def _struct(tree: dict[str, object]) -> pa.StructType:
    return pa.struct({k: _struct(v) if isinstance(v, dict) else v for k, v in tree.items()})


def _objects(block: Block) -> Iterator[tuple[int, dict[str, object]]]:
    for line, text in zip(block.lines, io.StringIO(block.content.decode()), strict=True):
        if (text := text.strip().lstrip("\ufeff")).startswith("{"):
            try:
                found = json.loads(text)
            except (ValueError, RecursionError):
                found = None
            if not isinstance(found, dict):
                raise InputError(f"line {line}: {text[:60]!r} is not one whole JSON object")
            yield line, found


def _leaves(value: dict[str, object], path: Keys = ()) -> Iterator[tuple[Keys, object]]:
    for key, item in value.items():
        if isinstance(item, dict) and len(path) < _MAX_NESTING:
            yield from _leaves(item, (*path, key))
        elif type(item) in _TYPES:
            yield (*path, key), item


def _at(value: object, path: Keys) -> object:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _text(value: object) -> str:
    text = "" if value is None else value if isinstance(value, str) else json.dumps(value)
    return text.strip().encode(errors="replace").decode()
