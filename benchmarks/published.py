"""The estimates that the papers print, each with the model and the settings that repeat it.

The figures are those of Buijsrogge, de Boer and Scheinhardt (2019), Buijsrogge (2019), Dupuis,
Leder and Wang (2007), and Miretskiy et al. Those of the first two are in `printed.csv`. Tables 5.4
to 5.9 of the thesis are the same as Tables 4 to 9 of the first, and the slides have no table.
"""

import csv
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import references as known


class Row(NamedTuple):
    """One printed estimate, with the relative variance that its error and runs imply."""

    model: dict[str, Any]
    method: str
    options: dict[str, Any]
    runs: int
    estimate: float | None
    variance: float
    truth: float | None


MILLION, R = 10**6, {"factor": 3}
TANDEMS = {
    **{
        f"subsolutions-{number}": (known.TABLES[number], "subsolution", {"c": c}, MILLION)
        for number, c in {4: 0.06, 5: 0.07, 6: 0.01, 7: 0.025, 8: 0.025, 9: 0.01}.items()
    },
    "thesis-4.1": (known.MARKOV[1:4], "static-tilt", {}, MILLION),
    "thesis-4.2": (known.U_M_M, "static-tilt", {}, MILLION),
    **{
        f"thesis-7.{number}": (known.D_U_1, "splitting", R | {"importance": score}, 10**5)
        for number, score in enumerate(("w0-minus-w", "gamma0-minus-gamma", "w", "gamma"), 1)
    },
    **{
        f"thesis-7.{number}": (
            known.TABLES[number + 1], "splitting", R | {"importance": "w0-minus-w"}, runs
        )
        for number, runs in {5: 1000, 6: 1000, 7: 50_000, 8: 50_000}.items()
    },
}  # fmt: skip
# Rates, the start as a share of the level, and ε; then at levels 20, 50 and 100 the estimate, half
# its 95% interval, and the runs. Table 4 names no ε, so it gets the first of Tables 1 and 2.
# Table 2 prints 1.11e-4 for both intervals at level 20, which at its stated error of 1% is 1.11e-3.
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
# The rates and c; then each estimate, and half its 95% interval.
DUPUIS = {
    1: (SHIFTING, 0.03, (3.82e-7, 0.02e-7), (1.27e-16, 0.02e-16), (3.53e-32, 0.155e-32)),
    2: (BUSY, 0.004, (5.62e-2, 0.06e-2), (1.18e-3, 0.02e-3), (1.61e-6, 0.04e-6)),
}
# Miretskiy's Table 3: relative errors at a million runs, times 1,000.
ERRORS = {
    "static-tilt": (1.49, 2.06, 2.75, 0.92, 12.50, 39.69),
    "dupuis-leder-wang": (2.63, 7.87, 19.71, 5.30, 8.40, 12.20),
    "miretskiy": (3.54, 8.00, 17.01, 6.00, 11.00, 11.00),
}
LEVELS = (20, 50, 100)


def tables() -> Iterator[tuple[str, list[Row]]]:
    """Each table, by name."""
    with Path(__file__).with_name("printed.csv").open() as file:
        printed = list(csv.DictReader(file))
    for name, settings in TANDEMS.items():
        yield name, [_tandem(cells, *settings) for cells in printed if cells["table"] == name]
    for number, (rates, c, *cells) in DUPUIS.items():
        rows = []
        for level, cell in zip(LEVELS, cells, strict=True):
            row = _slowdown(rates, 1 / level, level, *cell, MILLION)
            rows.append(row(method="dupuis-leder-wang", options=_widths(c, level)))
        yield f"dupuis-{number}", rows
    for number, groups in MIRETSKIY.items():
        rows = []
        for rates, share, epsilon, *cells in groups:
            for level, cell in zip(LEVELS, cells, strict=True):
                row = _slowdown(rates, share, level, *cell)
                rows.append(row(method="miretskiy", options={"epsilon": epsilon}))
        yield f"miretskiy-{number}", rows
    yield "miretskiy-3", list(_errors())


def _tandem(
    cells: dict[str, str], truths: list[known.Reference], method: str, options: Any, runs: int
) -> Row:
    level = int(cells["level"])
    truth = next((row.probability for row in truths if row.level == level), None)
    variance = float(cells["relative_error"]) ** 2 * runs
    model = known.tandem(truths[0].laws, level)
    return Row(model, method, options, runs, float(cells["estimate"]), variance, truth)


def _slowdown(
    rates: tuple[float, ...], share: float, level: int, estimate: float, half: float, runs: int
) -> "functools.partial[Row]":
    model = known.slowdown(rates, level, int(share * level + 1e-9))
    variance = runs * (half / estimate / 1.96) ** 2
    return functools.partial(
        Row, model, runs=runs, estimate=estimate, variance=variance, truth=None
    )


def _widths(c: float, level: int) -> dict[str, float]:
    epsilon = c / math.sqrt(level)
    return {"epsilon": epsilon, "delta": -epsilon * math.log(epsilon)}


def _errors() -> Iterator[Row]:
    for method, errors in ERRORS.items():
        models = [known.slowdown(rates, level, 0) for rates in (SHIFTING, BUSY) for level in LEVELS]
        for model, error in zip(models, errors, strict=True):
            options = {} if method == "static-tilt" else _widths(0.03, model["level"])
            yield Row(model, method, options, MILLION, None, error**2, None)
