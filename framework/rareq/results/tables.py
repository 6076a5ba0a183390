"""A comparison of methods as a table for a paper: CSV, Markdown or LaTeX."""

import collections
import csv
import hashlib
import io
import re
from collections.abc import Callable
from pathlib import Path

from rareq import destinations
from rareq.errors import InputError, printable
from rareq.files import File
from rareq.results import storing, words
from rareq.results.result import Result, Results

FORMAT_VERSION = 1
_CSV_KEYS = (
    *("level", "method", "log10_probability", "probability", "relative_error"),
    *("relative_variance", "asymptotic_efficiency", "runs", "events", "seconds"),
    *("seconds_to_one_percent", "peak_particles", "trusted", "warnings", "seed", "format_version"),
)
_HEAD = (
    *("Level", "Method", "Estimate", "Rel. error", "Rel. variance", "AE"),
    *("Runs", "Peak particles", "Time (s)", "Time to 1% (s)", "Trusted"),
)
_SIGNED = re.compile(rb"(?:<!--|%) rareq comparison, format_version \d+, checksum (\w+)[^\n]*\n")
_IN_LATEX = {own: f"\\{own}" for own in "#$%&_{}"} | {
    own: f"\\text{name}{{}}"
    for own, name in zip(
        "\\~^<>|", ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True
    )
}


def labels(results: Results) -> list[str]:
    """Each result's method. Where a level has one name twice, the later ones get a number."""
    seen: collections.Counter[object] = collections.Counter()
    found = []
    for result in results:
        seen[key := (result.level, result.method)] += 1
        found.append(result.method + f" ({seen[key]})" * (seen[key] > 1))
    return found


def _cells(result: Result, label: str, number: Callable[[str], str]) -> list[str]:
    """One row for people to read. `number` sets a number that may have an exponent."""

    def rounded(value: float | None, digits: int) -> str:
        return "" if value is None or not result.runs else number(f"{value:.{digits}g}")

    peak = result.figures.get("peak_particles")
    return [
        *(str(result.level or ""), label, number(result._estimate_text())),
        words.percent(result.relative_error) if result.runs else "",
        rounded(result.relative_variance, 3),
        rounded(result.asymptotic_efficiency, 3),
        f"{result.runs:,}" if result.runs else "",
        f"{peak:,}" if peak else "",
        f"{result.seconds:.2g}",
        rounded(result.seconds_to_one_percent, 2),
        "yes" if result.trusted else "no",
    ]


def _csv(results: Results) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_CSV_KEYS)
    for result, label in zip(results, labels(results), strict=True):
        row = result.to_dict() | {
            "method": label,
            "peak_particles": result.figures.get("peak_particles"),
            "warnings": " ".join(notice.code for notice in result.warnings),
            "format_version": FORMAT_VERSION,
        }
        writer.writerow(storing.inert(row[key]) for key in _CSV_KEYS)
    return text.getvalue()


def _markdown(results: Results) -> str:
    rows = [list(_HEAD), ["---:", "---", *["---:"] * (len(_HEAD) - 3), "---"]]
    for result, label in zip(results, labels(results), strict=True):
        plain = re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(label))
        rows.append(_cells(result, plain, str))
    body = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return _signed("<!-- {} -->", "\n" + body)


def _latex(results: Results) -> str:
    def number(text: str) -> str:
        return re.sub(r"(.*\d)e\+?(-?)0*(\d+)", r"$\1 \\cdot 10^{\2\3}$", text)

    lines = [f"\\begin{{tabular}}{{rl{'r' * (len(_HEAD) - 3)}l}}", "\\hline"]
    lines += [" & ".join(_HEAD).replace("%", "\\%") + " \\\\", "\\hline"]
    for result, label in zip(results, labels(results), strict=True):
        cells = _cells(result, "", number)
        cells = [cell.replace("%", "\\%") for cell in cells]
        cells[1] = "".join(_IN_LATEX.get(own, own) for own in printable(label))
        lines.append(" & ".join(cells) + " \\\\")
    return _signed("% {}", "\n".join([*lines, "\\hline", "\\end{tabular}", ""]))


def _checksum(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:12]


def _signed(comment: str, body: str) -> str:
    """With a first line by which an unedited table is known again."""
    mark = f"rareq comparison, format_version {FORMAT_VERSION}, checksum {_checksum(body.encode())}"
    return f"{comment.format(mark)}\n{body}"


def _is_table(content: bytes) -> bool:
    if found := _SIGNED.match(content):
        return found[1].decode() == _checksum(content[found.end() :])
    return storing.has_columns(content, _CSV_KEYS)


_WRITERS = {"csv": _csv, "markdown": _markdown, "latex": _latex}
_BY_SUFFIX = {".csv": "csv", ".md": "markdown", ".tex": "latex"}
TABLE = destinations.Kind("table", tuple(_BY_SUFFIX), _is_table)


def text_of(results: Results, format: str) -> str:
    """The table in one of the formats "csv", "markdown" and "latex"."""
    if format not in _WRITERS:
        raise InputError(f"format is {format!r}, and must be 'csv', 'markdown' or 'latex'")
    return _WRITERS[format](results)


def save(results: Results, file: File, force: bool) -> None:
    """Write the table in the format that the file's suffix names."""
    destinations.check(file, TABLE, force)
    text = text_of(results, _BY_SUFFIX[Path(file).suffix.lower()])
    destinations.save(file, text.encode(), TABLE, force)
