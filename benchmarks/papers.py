"""The papers' tables, printed beside ours: python benchmarks/papers.py [--quick] [NAME...]

Each row runs the paper's own method and settings. The printed figures are those of Buijsrogge, de
Boer and Scheinhardt (2019), Buijsrogge (2019), Dupuis, Leder and Wang (2007), and Miretskiy et al.
"""

import argparse
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import references as known

import rareq


class Row(NamedTuple):
    """One printed estimate, how to repeat it, and the true value."""

    model: dict[str, Any]
    method: str
    options: dict[str, Any]
    printed: float
    truth: float
    variance: float | None = None
    """The relative variance that the paper's error and runs imply."""


SUBSOLUTIONS = {
    4: (0.06, 1.3448e-3, 1.7785e-14, 8.7767e-26, 4.2998e-141),
    5: (0.07, 7.1456e-4, 2.2719e-15, 1.0067e-26, 1.3122e-142),
    6: (0.01, 7.8819e-5, 2.0245e-16, 5.0153e-28, 4.6143e-144),
    7: (0.025, 1.9166e-3, 1.8257e-10, 1.0024e-17, 8.1358e-92),
    8: (0.025, 3.3042e-4, 1.1016e-11, 3.6616e-19, 6.0619e-94),
    9: (0.01, 3.2750e-4, 1.0824e-11, 3.6318e-19, 5.9896e-94),
}
STATIC = {
    "4.1": (known.MARKOV[2:4], 7.6124e-95, 1.0714e-285),
    "4.2": (known.U_M_M, 7.5165e-68, 6.7259e-204),
}
SPLITTING = {
    "7.1": (known.D_U_1[:2], "w0-minus-w", 1.1767e-6, 7.2480e-30),
    "7.2": (known.D_U_1[:2], "gamma0-minus-gamma", 1.1823e-6, 7.6018e-30),
    "7.3": (known.D_U_1[:2], "w", 1.1721e-6, 7.2411e-30),
    "7.4": (known.D_U_1[:2], "gamma", 1.1874e-6, 7.0029e-30),
    "7.5": (known.TABLES[6][::2], "w0-minus-w", 7.9313e-5, 5.4886e-28),
    "7.6": (known.TABLES[7][::2], "w0-minus-w", 1.9643e-3, 1.0814e-17),
    "7.7": (known.TABLES[8][::2], "w0-minus-w", 3.2370e-4, 3.7576e-19),
    "7.8": (known.TABLES[9][::2], "w0-minus-w", 3.2772e-4, 3.5799e-19),
}
DUPUIS = {1: (0, 0.03, 3.82e-7, 1.27e-16, 3.53e-32), 2: (9, 0.004, 5.62e-2, 1.18e-3, 1.61e-6)}
# Rates, the start as a share of the level, and ε; then at levels 20, 50 and 100 the estimate, half
# its 95% interval, and the runs. Table 4 names no ε, so it gets the first of Tables 1 and 2.
# Table 2 prints 1.11e-4 for its first interval, which at its stated error of 1% is 1.11e-3.
SHIFTING, BUSY = (0.1, 0.7, 0.15, 0.2), (0.3, 0.36, 0.32, 0.34)
FIRST, SECOND = (0.25, 0.35, 0.28, 0.4), (0.3, 0.36, 0.35, 0.34)
MIRETSKIY = {
    1: [
        (SHIFTING, 0, 0.01,
         (3.79e-7, 7.44e-9, 41985), (1.28e-16, 2.50e-18, 193128), (3.48e-32, 6.82e-34, 1097097)),
        (SHIFTING, 0, 0.001,
         (3.79e-7, 7.44e-9, 28332), (1.28e-16, 2.52e-18, 58332), (3.54e-32, 6.95e-34, 109992)),
        (SHIFTING, 0.7, 0.01,
         (6.11e-3, 1.19e-4, 8946), (3.79e-6, 7.44e-8, 24969), (3.25e-11, 6.37e-13, 49528)),
        (SHIFTING, 0.7, 0.001,
         (6.12e-3, 1.20e-4, 8946), (3.73e-6, 7.32e-8, 24665), (3.28e-11, 6.43e-13, 51365)),
        (SHIFTING, 1.5, 0.01,
         (5.18e-1, 1.01e-2, 12888), (1.35e-1, 2.65e-3, 77942), (1.05e-2, 2.05e-4, 367327)),
    ],
    2: [
        (BUSY, 0, 0.01,
         (5.62e-2, 1.11e-3, 98230), (1.18e-3, 2.31e-5, 295633), (1.63e-6, 3.19e-8, 382120)),
        (BUSY, 0, 0.001,
         (5.63e-2, 1.11e-3, 91596), (1.19e-3, 2.33e-5, 241332), (1.63e-6, 3.21e-8, 320120)),
    ],
    4: [
        (FIRST, 0, 0.01,
         (1.11e-4, 1.09e-5, 83436), (3.43e-11, 3.36e-12, 148256), (5.72e-22, 5.60e-23, 439006)),
        (FIRST, 0.35, 0.01,
         (6.18e-4, 6.06e-5, 40333), (2.56e-9, 2.50e-10, 92234), (4.64e-18, 4.55e-19, 206182)),
        (FIRST, 3, 0.01,
         (1.62e-1, 1.58e-2, 23496), (1.15e-3, 1.13e-4, 52840), (1.90e-7, 1.86e-8, 91231)),
        (SECOND, 0, 0.01,
         (5.86e-2, 1.44e-3, 76169), (1.42e-3, 2.79e-5, 269968), (2.64e-6, 5.18e-8, 661247)),
        (SECOND, 0.35, 0.01,
         (2.11e-1, 4.15e-3, 42163), (1.50e-2, 2.95e-4, 92301), (2.15e-4, 4.21e-6, 124994)),
    ],
}  # fmt: skip
# Table 3: relative errors at a million runs, times 1,000.
ERRORS = {
    "static-tilt": (1.49, 2.06, 2.75, 0.92, 12.50, 39.69),
    "dupuis-leder-wang": (2.63, 7.87, 19.71, 5.30, 8.40, 12.20),
    "miretskiy": (3.54, 8.00, 17.01, 6.00, 11.00, 11.00),
}


def _tandems(
    rows: list[known.Reference], printed: list[float], method: str, **options: Any
) -> list[Row]:
    return [
        Row(r.model(), method, options, p, r.probability)
        for r, p in zip(rows, printed, strict=True)
    ]


def tables() -> Iterator[tuple[str, list[Row]]]:
    """Each table of estimates, by name."""
    for number, (c, *printed) in SUBSOLUTIONS.items():
        yield f"subsolutions-{number}", _tandems(known.TABLES[number], printed, "subsolution", c=c)
    for name, (rows, *printed) in STATIC.items():
        yield f"thesis-{name}", _tandems(rows, printed, "static-tilt")
    for name, (rows, score, *printed) in SPLITTING.items():
        both = [
            _tandems(rows, printed, method, importance=score) for method in ("splitting", "restart")
        ]
        yield f"thesis-{name}", both[0] + both[1]
    for number, (first, c, *printed) in DUPUIS.items():
        cases = zip(known.SLOWDOWN[first:], printed, strict=False)
        yield (
            f"dupuis-{number}",
            [
                Row(m, "dupuis-leder-wang", {"epsilon": c / math.sqrt(m["level"])}, p, truth)
                for (m, truth), p in cases
            ],
        )
    for number, groups in MIRETSKIY.items():
        yield f"miretskiy-{number}", [row for group in groups for row in _miretskiy(*group)]


def _miretskiy(
    rates: tuple[float, ...], share: float, epsilon: float, *cells: Any
) -> Iterator[Row]:
    for level, (printed, half, runs) in zip((20, 50, 100), cells, strict=True):
        model = known.slowdown(rates, level, int(share * level + 1e-9))
        truth = rareq.estimate(model, method="exact").probability or 0.0
        variance = runs * (half / printed / 1.96) ** 2
        yield Row(model, "miretskiy", {"epsilon": epsilon}, printed, truth, variance)


def show_estimates(rows: list[Row], quick: bool) -> None:
    """Print a table's rows; if `quick`, only those at its lowest level."""
    print(
        "  level  start     method               printed       true       ours  error     AE   hits"
        "  rel. variance: printed, ours"
    )
    for row in rows:
        if quick and row.model["level"] > rows[0].model["level"]:
            continue
        limits = {"relative_error": 0.03, "max_seconds": 1} if quick else {"max_seconds": 15}
        result = rareq.estimate(row.model, method=row.method, options=row.options, **limits)
        print(
            f"  {result.level:5}  {row.model.get('start', '')!s:9} {row.method:17} "
            f"{row.printed:10.3e} "
            f"{row.truth:10.3e} {result.probability or 0:10.3e} {result.relative_error or 0:6.1%} "
            f"{result.asymptotic_efficiency or 0:6.3f} {result.hits / max(result.runs, 1):6.1%}",
            f"{row.variance or math.nan:12.3g} {result.relative_variance or math.nan:9.3g}",
            "" if result.trusted else "not trusted",
            flush=True,
        )


def show_errors(quick: bool) -> None:
    """Miretskiy's Table 3, with its ε = 0.03/√B and δ = -ε·log ε."""
    print(
        "  level  method             printed   ours (relative error at a million runs, times 1,000)"
    )
    models = [model for model, _ in known.SLOWDOWN[:3] + known.SLOWDOWN[9:12]]
    for method, errors in ERRORS.items():
        for model, printed in list(zip(models, errors, strict=True))[:: 3 if quick else 1]:
            epsilon = 0.03 / math.sqrt(model["level"])
            widths = {"epsilon": epsilon, "delta": -epsilon * math.log(epsilon)}
            options, runs = {} if method == "static-tilt" else widths, 10**5 if quick else 10**6
            result = rareq.estimate(model, method=method, options=options, runs=runs)
            ours = math.sqrt(result.relative_variance or math.inf)
            print(
                f"  {result.level:5}  {method:18} {printed:7.2f} {ours:6.2f}",
                "" if result.trusted else "not trusted",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The papers' tables, beside ours.")
    parser.add_argument("--quick", action="store_true", help="the lowest levels, for a second each")
    parser.add_argument("names", nargs="*", default=[""], help="only tables whose names start so")
    arguments = parser.parse_args()
    for table, its_rows in [*tables(), ("miretskiy-3", [])]:
        if table.startswith(tuple(arguments.names)):
            print(table)
            if its_rows:
                show_estimates(its_rows, arguments.quick)
            else:
                show_errors(arguments.quick)
