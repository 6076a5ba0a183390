"""Workbooks. Calamine reads a sheet in a process of its own, which has limits.

A small damaged file can make it ask for any amount of memory, and then end the process.
"""

import json
import subprocess
import sys
from pathlib import Path

from rareq import InputError, suggestion
from rareq_plugins.readers.tables.delimited import Delimited
from rareq_plugins.readers.tables.unpacking import Source

MAX_MEMORY = 2 * 10**9
"""The bytes that the reading process may use, so that a damaged file cannot take them all."""
MAX_SECONDS = 120
"""The time that it may take, so that a damaged file cannot hang rareq."""
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARTS = {"[Content_Types].xml", "content.xml"}


def is_workbook(source: Source) -> bool:
    """Whether the file is from Excel or OpenDocument."""
    names = {member.filename for member in source.members()}
    return source.magic.startswith(_OLD_EXCEL) or bool(names & _PARTS)


class Workbook(Delimited):
    """One sheet of a workbook. `sheet` may be None if only one holds numbers or times."""

    place = "row"

    def __init__(
        self, source: Source, sheet: str | None, name: str | int | None, decimal: str | None
    ) -> None:
        script = Path(__file__).with_name("sheet_as_text.py")
        command = [
            sys.executable,
            "-P",
            str(script),
            json.dumps([sheet, decimal or ".", MAX_MEMORY]),
        ]
        with source.packed() as stream:
            content = stream.read()
        try:
            done = subprocess.run(command, input=content, capture_output=True, timeout=MAX_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"the workbook took over {MAX_SECONDS} s; save it as CSV") from None
        if done.returncode:
            raise InputError(
                "the workbook is damaged or locked, or needs more than the limit of "
                f"{MAX_MEMORY // 10**9} GB of memory; save its sheet as CSV"
            )
        first, _, text = done.stdout.partition(b"\n")
        if len(sheets := json.loads(first)) != 1 or (sheet is not None and not text):
            if sheet is not None:
                raise InputError(
                    f"there is no sheet '{sheet}' with data; {suggestion(sheet, sheets)}"
                )
            choices = f"has several sheets, so set sheet to one of them: {', '.join(sheets)}"
            raise InputError(f"the workbook {choices if sheets else 'is empty'}")
        super().__init__(Source(text), name, decimal, "\t")
        self.kind = f"sheet {sheets[0]!r} of a workbook"
