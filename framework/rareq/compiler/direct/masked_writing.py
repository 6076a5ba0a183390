"""The text of a function for all lanes, of which a mask tells those at work."""

import ast
from collections.abc import Callable

from rareq.compiler.direct.kinds import BOOL, WIDTH, Value, spread, words_of
from rareq.compiler.direct.operators import unary
from rareq.compiler.direct.writing import Writer, number


def bits_of(w: Writer, mask: Value) -> str:
    """The mask as a whole number of `WIDTH` bits."""
    return w.emit(None, f"bitcast {spread('i1')} {mask.word} to i{WIDTH}", False).word


def any_of(w: Writer, mask: Value) -> Value:
    """Whether the mask has a lane."""
    return w.emit(BOOL, f"icmp ne i{WIDTH} {bits_of(w, mask)}, 0")


class MaskedWriter(Writer):
    """It takes wide conditions in expressions too."""

    mask: Value

    def narrowed(self, condition: Value) -> Value:
        """The lanes at work in which it holds. In the others it may be anything, even poison."""
        return self.select(self.mask, self.cast(condition, BOOL), number(False))

    def anywhere(self, condition: Value) -> Value:
        return any_of(self, self.narrowed(condition)) if condition.is_wide else condition

    def either(self, condition: Value, *arms: Callable[[], Value]) -> Value:
        if not condition.is_wide:
            return super().either(condition, *arms)
        tests = condition, unary(self, ast.Not, condition)
        return self.select(condition, *map(self._where, tests, arms))

    def _where(self, condition: Value, arm: Callable[[], Value]) -> Value:
        outer, self.mask, found = self.mask, self.narrowed(condition), []

        def taken() -> Value:
            found.append(arm())
            return found[0]

        def skipped() -> Value:
            return Value(found[0].kind, ("zeroinitializer",) * len(words_of(found[0].kind)))

        value, self.mask = super().either(any_of(self, self.mask), taken, skipped), outer
        return value
