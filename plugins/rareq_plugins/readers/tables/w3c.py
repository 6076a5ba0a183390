"""The W3C's extended log format. A line `#Fields:` names the columns of the rows after it."""

import io
import itertools
import re
from collections.abc import Iterator

import pyarrow as pa

from rareq import InputError
from rareq_plugins.readers.limits import LOOKED_AT
from rareq_plugins.readers.tables.fields import Fields
from rareq_plugins.readers.tables.table import Batch
from rareq_plugins.readers.tables.unpacking import Block, Source

_DIRECTIVE = re.compile(rb"^#(?:Fields:(.*))?.*\n", re.MULTILINE)


class W3c(Fields):
    """The columns are the first fields that are declared. A row that lacks one has a blank."""

    def __init__(self, source: Source) -> None:
        self._source = source
        filled = (part for part in self._parts() if part[0] and part[1].content.strip())
        if (first := next(filled, None)) is None:
            raise InputError("there are no rows under its line #Fields")
        names, text = first[0], first[1].content.decode()
        self.delimiter = "\t" if "\t" in text.lstrip().partition("\n")[0].strip() else " "
        rows = [row for _, row in itertools.islice(self._rows(io.StringIO(text), 0), LOOKED_AT)]
        sample = [[row[j] if j < len(row) else "" for row in rows] for j in range(len(names))]
        super().__init__(names, sample)

    def _parts(self) -> Iterator[tuple[list[str], Block]]:
        """The rows between the directives, with the fields that were last declared."""
        fields: list[str] = []
        for content, lines in self._source.blocks():
            at, line = 0, lines.start
            has_directives = content.startswith(b"#") or b"\n#" in content
            for found in _DIRECTIVE.finditer(content) if has_directives else ():
                if count := content.count(b"\n", at, found.start()):
                    yield fields, Block(content[at : found.start()], range(line, line + count))
                fields = found[1].decode().split() if found[1] else fields
                at, line = found.end(), line + count + 1
            if line < lines.stop:
                yield fields, Block(content[at:], range(line, lines.stop))

    def batches(self, indices: list[int]) -> Iterator[Batch]:
        wanted = [self.names[j] for j in indices]
        for fields, parts in itertools.groupby(self._parts(), lambda part: part[0]):
            if not fields:
                continue
            present = [name for name in wanted if name in fields] or fields[:1]
            places = [fields.index(name) for name in present]
            for columns, lines in self._batches((own for _, own in parts), places, len(fields)):
                found, blank = dict(zip(present, columns, strict=True)), pa.nulls(len(lines), "str")
                yield Batch([found.get(name, blank) for name in wanted], lines)
