"""The keys that say where a trace is and how to read it. `empirical` and `log` share them."""

import datetime
import glob
import hashlib
import itertools
import math
import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import attrs

from rareq import InputError, option
from rareq_plugins.readers.trace import Trace

if TYPE_CHECKING:
    import pyarrow as pa

MAX_FILES = 10_000
"""The most files in one trace, which stops a pattern that matches far more than was meant."""
Name = str | int
Names = Name | tuple[Name, ...] | None
Bound = str | float | datetime.date | datetime.time | None
Missing = float | str | None
Unit = Literal["ns", "us", "ms", "s", "min", "h", "d", "none"]
UNIT_RATIOS = {
    "ns": (1, 10**9),
    "us": (1, 10**6),
    "ms": (1, 1000),
    "s": (1, 1),
    "min": (60, 1),
    "h": (3600, 1),
    "d": (86_400, 1),
}
"""The seconds in each unit, as a numerator and a denominator, so that a conversion rounds once."""
SECONDS_IN = {unit: times / parts for unit, (times, parts) in UNIT_RATIOS.items()}
"""The seconds in each unit as one number, to compare with a `scale`."""
ASK_UNIT = 'Set unit = "s" if it is in seconds, unit = "ms" if in milliseconds, or likewise "min"'


@attrs.define
class Values:
    """An array or a data frame in place of a file. A result keeps its length, hash and name."""

    count: int
    sha256: str
    name: str = ""
    _cells: Any = attrs.field(init=False, default=None, repr=False, eq=False)

    @classmethod
    def of(cls, array: object) -> Self:
        """From a list, a numpy array, or a column or a frame of pandas, polars or pyarrow."""
        import pyarrow as pa

        try:
            is_streamed = hasattr(array, "__arrow_c_stream__")
            cells = pa.chunked_array(array).combine_chunks() if is_streamed else pa.array(array)
        except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the values must be one column of one type ({error})") from None
        if pa.types.is_nested(cells.type) and not pa.types.is_struct(cells.type):
            raise InputError("the values are a table; give one of its columns")
        name = "" if pa.types.is_struct(cells.type) else str(getattr(array, "name", None) or "")
        content = pa.record_batch([cells], ["value"]).serialize()
        values = cls(len(cells), hashlib.sha256(content).hexdigest(), name)
        values._cells = pa.concat_arrays([cells])  # a copy, which the caller cannot change
        return values

    def beside(self, other: Self) -> tuple[Self, list[str]]:
        """A frame of these instants and the other's durations, and the names of its columns."""
        import pyarrow as pa

        names = [self.name or "instants", other.name or "durations"]
        names[1] += " (durations)" * (names[0] == names[1])
        return self.of(pa.table([self.cells(), other.cells()], names)), names

    @property
    def is_table(self) -> bool:
        """Whether it is a data frame."""
        return self._cells is not None and self._cells.type.num_fields > 0

    def cells(self) -> "pa.Array":
        """The values, as an array of pyarrow's."""
        if self._cells is None:
            raise InputError("a result does not keep an array's values; give the model itself")
        return self._cells

    def __deepcopy__(self, _: object) -> Self:
        return self


def listed(names: Any) -> tuple[Any, ...]:
    """None, one or several, as a tuple."""
    return () if names is None else tuple(names) if isinstance(names, list | tuple) else (names,)


def _later(help: str, earlier: object = None) -> Any:
    """A key that the first release did not have. `earlier` gives the meaning that it had."""
    metadata = {"help": help} | ({} if earlier is None else {"earlier": earlier})
    return attrs.field(default=None, kw_only=True, metadata=metadata)


@attrs.define(slots=False)
class TraceKeys:
    """The keys of a law that reads a file: where it is, and which of its cells to take.

    A subclass sets `trace` by `traces.read_trace`, which it imports late, as pyarrow is slow to
    load.
    """

    file: Path | tuple[Path, ...] | Values | Any = option(
        help="relative to the model file; a pattern or a list names several"
    )
    column: Names = option(None, "its name, or its number from 1; or a date's and a time's")
    scale: float = option(1.0, "multiplies every value")
    instants: bool = option(False, "the column holds times of arrival, not gaps")
    decimal: Literal[".", ","] | None = option(None, "the decimal mark, if the file leaves doubt")
    day_first: bool | None = option(None, "whether 01/02 is in February, if the file leaves doubt")
    resolution: float | None = attrs.field(
        default=None,
        metadata={"help": "the clock's tick, over which instants are spread", "earlier": 0.0},
    )
    unit: Unit | None = option(None, "of bare numbers, which become seconds; none keeps them")
    where: dict[str, Any] | None = option(None, "only the rows with these values, or such as <500")
    start: Names = option(None, "with `end`, the columns between whose instants a duration lies")
    end: Names = option(None, "see `start`")
    sheet: str | None = option(None, "of a workbook that has several")
    since: Bound = option(None, "only the instants from this one on")
    until: Bound = option(None, "only the instants before this one")
    stamped: Literal["start", "end"] | None = _later("the moment that a stamp marks", "start")
    elapsed: Name | None = _later("the column to take off a stamp of the end")
    format: str | None = _later("one of those that `rareq list` shows, if it is not recognised")
    timezone: str | None = _later('of date-times with no offset, such as "Europe/Paris"', "none")
    year: int | None = _later("that of the earliest date, if dates have none")
    year_first: bool | None = _later("whether 24/03/14 is in 2024, if the file leaves doubt")
    missing: Missing = _later('"drop", or the duration to fill in', "drop")
    request_id: Name | None = _later("rows that agree in this column are one request")
    as_is: bool | None = _later("take each row for one request, and each value for true", True)
    trace: Trace = attrs.field(init=False, repr=False, eq=False)
    as_given: "TraceKeys | None" = attrs.field(init=False, default=None, repr=False, eq=False)
    """The law as the user wrote it, if its model has filled in the unit."""

    @property
    def is_kept(self) -> bool:
        """Whether the numbers must not be converted: `unit` is "none", or "s" against the
        file's."""
        return self.unit == "none" or (self.unit == "s" and self.trace.shown not in (None, "s"))

    @property
    def unit_read(self) -> str | None:
        """The unit of its values before `scale`, if that is known and to be heeded."""
        return None if self.is_kept else "s" if self.trace.in_seconds else self.trace.shown

    @property
    def lacks_unit(self) -> bool:
        """Whether its file has bare numbers, and neither that file nor a key gives their unit."""
        is_open = self.unit is None and self.scale == 1 and self.unit_read is None
        return is_open and not isinstance(self.file, Values)

    def check(self) -> None:
        """Refuse keys that do not go together, and give each its one form."""
        if not 0 < self.scale < math.inf:
            raise InputError(f"scale is {self.scale:g}, and must be above 0")
        if (self.resolution or 0) < 0 or (self.resolution and not self.instants):
            raise InputError("resolution must not be negative, and needs instants = true")
        if self.stamped not in ((None, "start", "end") if self.instants else (None, "start")):
            raise InputError('stamped must be "start" or "end", and an end is for instants')
        if self.elapsed is not None and self.stamped != "end":
            raise InputError('elapsed goes with stamped = "end"')
        if (self.start is None) != (self.end is None):
            raise InputError("start and end go together: a duration lies between them")
        if self.start is not None and (self.column is not None or self.instants):
            raise InputError("start and end give durations; for instants, set column alone")
        if self.unit not in (None, *Unit.__args__):  # type: ignore[attr-defined]
            raise InputError(f"unit is {self.unit!r}; choose from ns, us, ms, s, min, h, d, none")
        if self.instants and self.missing not in (None, "drop"):
            raise InputError('an instant cannot be filled in, so missing can only be "drop"')
        if isinstance(self.missing, numbers.Real) and not float(self.missing) >= 0:
            raise InputError("missing is the duration to fill in, and cannot be negative")
        if self.year is not None and not 1900 <= self.year <= 2200:
            raise InputError(f"year is {self.year}, and must be one such as 2024")
        if self.year_first and self.day_first:
            raise InputError("year_first and day_first cannot both be true")
        for key in ("column", "start", "end"):
            if isinstance(names := getattr(self, key), list | tuple):
                if not 1 <= len(names) <= 3:
                    raise InputError(f"{key} may list a date, a time and an offset, and no more")
                setattr(self, key, tuple(names))
        self.since, self.until = _as_data(self.since), _as_data(self.until)
        self.where = None if self.where is None else _conditions(self.where)
        if all(isinstance(file, str | os.PathLike) for file in listed(self.file)):
            files = _files_of(tuple(map(Path, listed(self.file))))
            self.file = files if len(files) > 1 else files[0]
        elif isinstance(self.file, numbers.Number):
            raise InputError(f"file must be text in quotes, not {self.file!r}")
        elif not isinstance(self.file, Values):
            self.file = Values.of(self.file)

    def named_columns(self) -> list[Name]:
        """The columns that the keys name, the chief one first."""
        names = self.column, self.start, self.end, tuple(self.where or ()), self.request_id
        return [name for own in names for name in listed(own)]

    def texts(self) -> list[str]:
        """The words that should stand in the file, which tell one code page from another."""
        values = (value for own in (self.where or {}).values() for value in listed(own))
        return [text for text in (*self.named_columns(), *values) if isinstance(text, str)]

    def but(self, **changes: Any) -> "TraceKeys":
        """The same keys with these changes, for another reading of the file."""
        return TraceKeys(**self.as_table() | changes)

    def as_table(self) -> dict[str, Any]:
        """The keys that are set, as a model file would give them."""
        fields = (field for field in attrs.fields(TraceKeys) if field.init)
        return {f.name: value for f in fields if (value := getattr(self, f.name)) != f.default}


def _files_of(patterns: tuple[Path, ...]) -> tuple[Path, ...]:
    """The files that the patterns match, with numbers in their names in order. Empty ones, as
    a log is just after its rotation, are passed over.
    """
    files: list[Path] = []
    for pattern in patterns:
        try:
            is_literal = pattern.exists() or not glob.has_magic(str(pattern))
        except (OSError, ValueError) as error:
            raise InputError(f"{pattern}: cannot be read: {error}") from None
        if is_literal:
            files.append(pattern)
            continue
        folder = next(parent for parent in pattern.parents if parent.exists())
        names = glob.iglob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)
        found = [folder / name for name in itertools.islice(names, MAX_FILES + 1)]
        if not (found := [file for file in found if file.is_file() and file.stat().st_size]):
            raise InputError(f"{pattern}: no file matches this pattern, or each is empty")
        files += sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))
    if not 1 <= len(files := list(dict.fromkeys(files))) <= MAX_FILES:
        raise InputError(f"file must name from 1 to {MAX_FILES:,} files")
    return tuple(files)


def _as_data(bound: Bound) -> Bound:
    return bound.isoformat() if isinstance(bound, datetime.date | datetime.time) else bound


def _conditions(where: object, prefix: str = "") -> dict[str, Any]:
    """Check the key `where`, and flatten its nested tables into paths such as a.b."""
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a table, such as {{ status = 200 }}, not {where!r}")
    found: dict[str, Any] = {}
    for key, wanted in where.items():
        if isinstance(wanted, Mapping):
            found |= _conditions(wanted, f"{prefix}{key}.")
            continue
        values = [_as_data(value) for value in listed(wanted)]
        is_plain = (
            isinstance(v, str | int) or (type(v) is float and math.isfinite(v)) for v in values
        )
        if not values or not all(is_plain):
            raise InputError(f"where.{prefix}{key} must be text, a number, or a list of those")
        found[f"{prefix}{key}"] = values if isinstance(wanted, list | tuple) else values[0]
    return found
