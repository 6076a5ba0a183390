"""Finds a way to the event that needs three or more deep draws within one event.

A defensive sample that finds such a leap has nearly always gone deeper than it had to, so it earns
next to nothing, and the pilot would learn nothing from it. So the likeliest leap of each kind is
kept, whatever it earned. The next stage looks just short of it, and so works towards the likeliest.
"""

import collections
import math
from typing import Self

import attrs
import numpy as np

from rareq import Array, Component
from rareq_plugins.methods.guided.trail import CELLS, COLUMNS, LOW_CELLS

MOST_DRAWS = 12
"""The most deep draws in a leap that are kept."""
SURPRISE = 1e3
"""An interval is a leap if it multiplies the value of its bin by this much."""
_KINDS = 509
"""The rows of the table. It is a prime, since a kind's row is its key modulo this."""
_FEWEST_DRAWS = 3
"""The pilot finds leaps with fewer deep draws unaided."""
_NEGLIGIBLE_NATS = 8.0
"""A leap that no longer gets likelier is dropped if it is this far under the whole answer."""
_PATIENCE = 3
"""It no longer gets likelier once it has not for so many stages."""
_SHORT_OF = np.array([0.45, 0.25, 0.15, 0.15])
"""The odds of a leap's own cell, and of each next shallower one."""

_LOG_CHANCE = 0
"""The column of `Leaps.best` with about the log of what the leap adds to the answer."""
_COUNT = 1
"""The column with its number of deep draws. Their places, draw·CELLS + cell, follow."""


@attrs.define(eq=False)
class Leaps(Component):
    """The deep draws of the present interval, and the likeliest leap of each kind in this stage.

    A kind is the draws, and the end of the law at which each lies. A draw is known by its column,
    plus `COLUMNS` for each of the step's own draws so far, since several of those share a column.
    """

    best: Array
    places: Array
    count: int = 0
    key: int = 0
    nats: float = 0.0

    @classmethod
    def empty(cls) -> Self:
        """With no leap yet."""
        return cls(np.zeros((_KINDS, 2 + MOST_DRAWS)), np.zeros(MOST_DRAWS))

    def begin(self) -> None:
        """Start an interval."""
        self.count, self.key, self.nats = 0, 0, 0.0

    def note(self, draw: int, cell: int, nats: float) -> None:
        """Keep a deep draw, which has the chance exp(-nats)."""
        if self.count < MOST_DRAWS:
            self.places[self.count] = draw * CELLS + cell
            end = 2 * draw + (cell < LOW_CELLS)
            self.count, self.key, self.nats = self.count + 1, self.key + end**3, self.nats + nats

    def keep(self, reward: float) -> None:
        """The interval was a leap, from a path whose weight times its new value is this."""
        row, log_chance = self.best[self.key % _KINDS], math.log(reward) - self.nats
        if self.count and (row[_COUNT] == 0.0 or log_chance > row[_LOG_CHANCE]):
            row[_LOG_CHANCE], row[_COUNT] = log_chance, self.count
            for k in range(self.count):
                row[2 + k] = self.places[k]


_Kind = tuple[tuple[int, bool], ...]


@attrs.define
class _Found:
    log_chance: float
    places: list[tuple[int, int]]
    stale_stages: int = 0


class Search:
    """The likeliest leap of each kind over all stages."""

    def __init__(self) -> None:
        self._found: dict[_Kind, _Found] = {}

    def take_in(self, leaps: Leaps) -> None:
        """Add those of one stage."""
        for found in self._found.values():
            found.stale_stages += 1
        for row in leaps.best[leaps.best[:, _COUNT] > 0]:
            places = [divmod(int(place), CELLS) for place in row[2 : 2 + int(row[_COUNT])]]
            kind = tuple(sorted((draw, cell < LOW_CELLS) for draw, cell in places))
            known = self._found.get(kind)
            if known is None or row[_LOG_CHANCE] > known.log_chance + 1.0:
                self._found[kind] = _Found(float(row[_LOG_CHANCE]), places)

    def _needed(self) -> list[_Found]:
        """The long leaps, without those in which a shorter one did the work."""
        kinds = {kind: collections.Counter(kind) for kind in self._found}
        return [
            found
            for kind, found in self._found.items()
            if len(kind) >= _FEWEST_DRAWS and not any(own < kinds[kind] for own in kinds.values())
        ]

    @property
    def is_going_on(self) -> bool:
        """Whether a leap may still get likelier."""
        return any(found.stale_stages < _PATIENCE for found in self._needed())

    def odds(self, log_answer: float) -> Array:
        """By column and cell, the odds that look for these leaps. A column's sum to at most 1."""
        odds = np.zeros((COLUMNS, CELLS))
        for found in self._needed():
            if found.stale_stages < _PATIENCE or found.log_chance > log_answer - _NEGLIGIBLE_NATS:
                for draw, cell in found.places:
                    first = 0 if cell < LOW_CELLS else LOW_CELLS
                    cells = np.maximum(cell - np.arange(len(_SHORT_OF)), first)
                    np.add.at(odds[draw % COLUMNS], cells, _SHORT_OF)
        return odds / odds.sum(axis=1, keepdims=True).clip(1.0)
