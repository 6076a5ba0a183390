"""A column of text, with the line that each cell came from."""

from collections.abc import Sequence

import attrs

from rareq import InputError


@attrs.frozen
class Column:
    """The `cells` of one column. `remarks` tell the user what was assumed on the way."""

    cells: list[str]
    lines: Sequence[int]
    delimiter: str
    remarks: list[str]

    def fault(self, index: int, problem: str) -> InputError:
        """An error about one cell."""
        return InputError(f"line {self.lines[index]}: {self.cells[index][:60]!r} {problem}")
