"""Results as JSON and CSV files. It works on their data, as `to_dict` gives that."""

import csv
import io
import json
from pathlib import Path
from typing import Any

import attrs

from rareq import destinations
from rareq.files import File
from rareq.results.finding import Finding

_CSV_KEYS = (
    *("level", "log10_probability", "probability", "relative_error", "log10_low", "log10_high"),
    *("trusted", "method", "seed", "runs", "hits", "events", "seconds", "warnings"),
    "format_version",
)
_TELLING_KEYS = {"format_version", "question", "log10_probability", "stopped_by", "versions"}
_JSON_KEYS = {
    *_CSV_KEYS,
    *_TELLING_KEYS,
    *attrs.fields_dict(Finding),
    *("setup_seconds", "seconds_to_one_percent", "decay_rate"),
    *("model", "options", "plugins", "asked", "files"),
}
"""A file with any other key has been added to by hand."""


def _rows_of(data: Any) -> list[Any]:
    return data if isinstance(data, list) else [data]


def has_columns(content: bytes, keys: tuple[str, ...]) -> bool:
    """Whether this is a CSV file with just these columns."""
    try:
        header, *rows = csv.reader(io.StringIO(content.decode()))
    except (ValueError, csv.Error):
        return False
    return tuple(header) == keys and all(len(row) == len(header) for row in rows)


def _is_result(content: bytes) -> bool:
    if not content.lstrip().startswith((b"{", b"[")):
        return has_columns(content, _CSV_KEYS)
    try:
        results = _rows_of(json.loads(content))
    except (ValueError, RecursionError):
        return False
    return bool(results) and all(
        isinstance(result, dict) and _TELLING_KEYS <= result.keys() <= _JSON_KEYS
        for result in results
    )


RESULT = destinations.Kind("result", (".json", ".csv"), _is_result)


def save(file: File, data: Any, force: bool) -> None:
    """Write one result or a list of them, as JSON or CSV by the file's suffix."""
    names = [name for result in _rows_of(data) for name in result["files"]]
    destinations.check_apart({"the result": file}, [Path(file).parent / name for name in names])
    is_json = Path(file).suffix.lower() == ".json"
    text = json.dumps(data, indent=2) + "\n" if is_json else _as_csv(_rows_of(data))
    destinations.save(file, text.encode(), RESULT, force)


def _as_csv(results: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_CSV_KEYS)
    for result in results:
        low, high = result["interval"]
        codes = " ".join(warning["code"] for warning in result["warnings"])
        row = result | {"log10_low": low, "log10_high": high, "warnings": codes}
        writer.writerow(inert(row[key]) for key in _CSV_KEYS)
    return text.getvalue()


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading quote."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell
