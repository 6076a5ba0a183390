"""The papers' tables, printed beside ours: python benchmarks/papers.py [OPTIONS] [NAME...]

Each row runs the paper's own method with its settings and its number of runs, or for as long as
`--seconds` allows. A slow-down network's true value is solved for on the spot.
"""

import argparse
import math
import statistics

import published

import rareq

HEAD = (
    "  level  start     method               printed       true       ours   error       runs"
    "  rel. variance: printed, ours"
)


def show(row: published.Row, seconds: float) -> float:
    """Print a row, and return our relative variance over the printed one."""
    truth = row.truth
    if row.model["model"] == "slowdown":
        truth = rareq.estimate(row.model, method="exact").probability
    result = rareq.estimate(
        row.model, method=row.method, options=row.options, runs=row.runs, max_seconds=seconds
    )
    figures = (f"{p:10.3e}" if p else " " * 10 for p in (row.estimate, truth, result.probability))
    variance = result.relative_variance or math.nan
    print(
        f"  {result.level:5}  {row.model.get('start', '')!s:9} {row.method:17}",
        *figures,
        f"{result.relative_error or 0:7.1%} {result.runs:10,} {row.variance:12.3g} {variance:9.3g}",
        "" if result.trusted else "not trusted",
        flush=True,
    )
    return variance / row.variance


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The papers' tables, beside ours.")
    parser.add_argument("--quick", action="store_true", help="the lowest levels, for a second each")
    parser.add_argument("--seconds", type=float, default=20, help="the most for each row")
    parser.add_argument("names", nargs="*", default=[""], help="only tables whose names start so")
    arguments = parser.parse_args()
    for table, rows in published.tables():
        if table.startswith(tuple(arguments.names)):
            print(table, HEAD, sep="\n")
            lowest = [row for row in rows if row.model["level"] == rows[0].model["level"]]
            chosen, seconds = (lowest, 1) if arguments.quick else (rows, arguments.seconds)
            if ratios := [x for row in chosen if (x := show(row, seconds)) > 0]:
                print(
                    f"  Our variance over theirs: median {statistics.median(ratios):.2g}, "
                    f"from {min(ratios):.2g} to {max(ratios):.2g}"
                )
