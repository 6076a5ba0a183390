"""A script that reads a workbook from its input, and writes one sheet as text with tabs.

Its first line lists the sheets that could be meant, as JSON. Rows follow if one was found.
"""

import contextlib
import datetime
import io
import json
import re
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_SPACES = str.maketrans('\t\n\r\0"', "    '")


def _text(cell: object, decimal: str = ".") -> str:
    """A true number gets the decimal mark of those that are text, and never looks like 1.447."""
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():f}s"
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return str(int(cell))
    if isinstance(cell, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell)).replace(".", decimal)
    return str(cell).translate(_SPACES)


def _has_times(sheet: "CalamineSheet") -> bool:
    """Whether a cell near the top begins with a digit, as none does in a sheet of notes."""
    return any(_text(cell)[:1].isdigit() for row in sheet.to_python(nrows=200) for cell in row)


def _main(wanted: str | None, decimal: str, most_memory: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (most_memory, most_memory))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    names = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    alike = [name for name in names if name.strip().casefold() == (wanted or "").strip().casefold()]
    sheets = {name: book.get_sheet_by_name(name) for name in alike or names}
    filled = [name for name, sheet in sheets.items() if sheet.height]
    filled = [name for name in filled if _has_times(sheets[name])] or filled
    sys.stdout.buffer.write(json.dumps(filled).encode() + b"\n")
    if len(filled) == 1 and (alike or wanted is None):
        for row in sheets[filled[0]].to_python(skip_empty_area=False, preserve_errors=True):
            line = "\t".join(_text(cell, decimal) for cell in row)
            sys.stdout.buffer.write(line.encode(errors="replace") + b"\n")


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
