"""The checks that stop a user's compiled code where the machine would part from Python."""

import ast
import math
import types
from collections.abc import Callable, Sequence

from rareq.compiler import traps
from rareq.compiler.direct.functions import FUNCTIONS
from rareq.compiler.direct.kinds import (
    BOOL,
    FLOAT,
    INT,
    UNSIGNED,
    TupleOf,
    Unsupported,
    Value,
    unpacked,
)
from rareq.compiler.direct.operators import binary, compare, unary
from rareq.compiler.direct.writing import Exit, Writer, number

ALWAYS = Value(BOOL, ("true",))
"""A condition that holds. It is not `known`, so the code after its guard is still written."""


class Guards:
    """Those of one function. A guard that fails in any lane ends the kernel with a `Trap`.

    Attributes:
        plain: Whether no number in the kernel can be one of numpy's, which follow other rules.
        line: The line that is being translated.
        failures: The ways out of the function that failed guards take.
    """

    def __init__(
        self,
        writer: Writer,
        code: types.CodeType,
        plain: bool,
        number_of: Callable[[traps.Error], int],
        caller: traps.Site | None,
    ) -> None:
        """A function that stands in for a library's blames the line of its `caller`."""
        self._w, self._code, self._number_of, self._caller = writer, code, number_of, caller
        self.plain, self.line = plain, code.co_firstlineno
        self.failures: list[Exit] = []
        writer.before_merging = self._before_merging

    @property
    def site(self) -> traps.Site:
        """Where a guard that fails here is reported."""
        return self._caller or traps.site_of(self._code, self.line)

    def trap(self, condition: Value, reason: str, sure: bool = False) -> None:
        """Stop if the condition holds. `sure` tells that Python raises an error then."""
        w = self._w
        if condition.known is not None:
            if not condition.known:
                return
            condition = ALWAYS
        error = self._number_of((traps.Trap, (self.site, reason, sure)))
        w.branch(w.anywhere(condition), failed := w.fresh(), passed := w.fresh(), is_rare=True)
        self.failures.append((failed, number(error)))
        w.begin(passed)

    def is_inexact(self, value: Value) -> Value:
        """Whether it is NaN, or so large that a float and a whole number could differ."""
        w = self._w
        if value.kind == BOOL:
            return number(False)
        if value.known is not None:
            return number(not abs(value.known) < traps.EXACT)
        if value.kind == FLOAT:
            return _not_under(w, value, traps.EXACT)
        shifted = w.cast(binary(w, ast.Add, value, number(traps.EXACT)), UNSIGNED)
        return compare(w, ast.GtE, shifted, number(2 * traps.EXACT))

    def require_exact(self, *values: Value) -> None:
        """A float may stand for a Python int, as where one branch gives 1 and another 1.5."""
        for value in values:
            self.trap(self.is_inexact(value), traps.INEXACT)

    def require_finite(
        self, result: Value, operands: Sequence[Value], why: str, sure: bool
    ) -> None:
        """Python raises where a result is NaN or infinite, and no operand was."""
        w = self._w
        fails, is_nan = _not_under(w, result, math.inf), compare(w, ast.NotEq, result, result)
        for operand in (own for own in operands if own.kind == FLOAT):
            was_nan = compare(w, ast.NotEq, operand, operand)
            excuses = w.select(is_nan, was_nan, _not_under(w, operand, math.inf))
            fails = binary(w, ast.BitAnd, fails, unary(w, ast.Not, excuses))
        self.trap(fails, why, sure)

    def require_inside(self, index: Value, count: Value) -> None:
        """The index must be from -`count` to `count` - 1."""
        w = self._w
        shifted, twice = (
            w.cast(binary(w, ast.Add, own, count), UNSIGNED) for own in (index, count)
        )
        if index.known is not None and count.known is not None:
            outside = number(not -count.known <= index.known < count.known)
        else:
            outside = compare(w, ast.GtE, shifted._replace(known=None), twice)
        self.trap(outside, traps.OUT_OF_RANGE, sure=True)

    def _before_merging(self, value: Value, kind: object, taken: Value) -> None:
        """Where `taken` holds, the value is about to share a variable with one of a wider kind."""
        if isinstance(kind, TupleOf):
            for item, own in zip(unpacked(value), kind.items, strict=True):
                self._before_merging(item, own, taken)
        elif value.kind == BOOL != kind and not self.plain:
            raise Unsupported("a truth value and a number share a name; put int() round the first")
        elif (value.kind, kind) == (INT, FLOAT) and (
            odd := self.is_inexact(value)
        ).known is not False:
            self.trap(self._w.select(taken, odd, number(False)), traps.INEXACT)


def _not_under(w: Writer, value: Value, bound: float) -> Value:
    """Whether a float is NaN, or at least `bound` in size."""
    return unary(w, ast.Not, compare(w, ast.Lt, FUNCTIONS[abs](w, value), number(float(bound))))
