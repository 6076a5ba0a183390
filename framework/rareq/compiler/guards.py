"""Lowers a user's function with a guard wherever machine arithmetic can differ from Python's.

A guard that fails raises a `Trap`. Where Python is sure to raise too, that ends the estimate with
an error. Otherwise the interpreter runs the batch again, and so decides what the code means.
"""

import math
import operator as op
from typing import Any

from llvmlite import ir
from numba.core import cgutils, lowering, types
from numba.core import ir as numba_ir

from rareq.compiler import rules, traps
from rareq.compiler.lowering import SequenceType, detail_of

_I64 = ir.IntType(64)
_F64 = ir.DoubleType()
_OVERFLOWING = {op.add: "sadd", op.sub: "ssub", op.mul: "smul"}
_COMPARISONS = op.lt, op.le, op.gt, op.ge, op.eq, op.ne


class GuardedLower(lowering.Lower):
    """numba's lowering, with checks before and after each statement."""

    def lower_normal_function(self, description: Any) -> None:
        self._function = self.func_ir.func_id.func
        self._plain = self._function.__globals__[rules.PLAIN]
        self._truths = rules.truths(self.func_ir, description.typemap)
        self._narrow = types.int32 in description.typemap.values()
        super().lower_normal_function(description)

    def lower_inst(self, statement: Any) -> None:
        after = None
        if isinstance(statement, numba_ir.Assign):
            after = self._assignment(statement.target, statement.value)
        elif isinstance(statement, numba_ir.SetItem | numba_ir.StaticSetItem):
            index = getattr(statement, "index_var", statement.index)
            self._index(statement.target, index)
            self._element(statement.target, statement.value)
        elif isinstance(statement, numba_ir.SetAttr):
            self._attribute(self.fndesc.calltypes[statement].args[1], statement.value)
        super().lower_inst(statement)
        if after is not None and self._kind(statement.target):
            after(statement.target)

    def _trap(self, condition: Any, reason: str, sure: bool = False) -> None:
        site = traps.site_of(self._function.__code__, self.loc.line)
        with self.builder.if_then(condition, likely=False):
            self.return_exception(traps.Trap, (site, reason, sure))

    def _kind(self, variable: Any) -> type | None:
        return rules.kind_of(self.typeof(variable.name))

    def _as(self, kind: Any, variable: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _int(self, variable: Any) -> Any:
        return self._as(types.int64, variable)

    def _float(self, variable: Any) -> Any:
        return self._as(types.float64, variable)

    def _beyond(self, value: Any, bound: float) -> Any:
        """Whether a float is NaN, or at least `bound` in size."""
        size = self.builder.call(self.module.declare_intrinsic("llvm.fabs", [_F64]), [value])
        return self.builder.fcmp_unordered(">=", size, _F64(bound))

    def _is(self, variable: Any, relation: str, number: int) -> Any:
        if self._kind(variable) is float:
            return self.builder.fcmp_ordered(relation, self._float(variable), _F64(number))
        return self.builder.icmp_signed(relation, self._int(variable), _I64(number))

    def _require_exact(self, *variables: Any) -> None:
        """A float may stand for a Python int, as where one branch gives 1 and another 1.5."""
        for variable in variables:
            self._trap(self._beyond(self._float(variable), traps.EXACT), traps.INEXACT)

    def _assignment(self, target: Any, value: Any) -> Any:
        """Check the operands. Returns a check for the result, or None."""
        if target.name.startswith(rules.BOUND):
            self._trap(self._is(value, "==", 0), traps.UNBOUND, True)
        elif isinstance(value, numba_ir.Var):
            if (self._kind(value), self._kind(target)) == (int, float):
                self._require_exact(value)
        elif not isinstance(value, numba_ir.Expr):
            return None
        elif value.op in ("binop", "inplace_binop"):
            function = detail_of(value, "immutable_fn") or value.fn
            if self._kind(value.lhs) and self._kind(value.rhs):
                return self._binary(function, value.lhs, value.rhs)
        elif value.op == "unary" and self._kind(value.value) in (int, bool):
            self._unary(value.fn, value.value)
        elif value.op in ("getitem", "static_getitem"):
            self._index(value.value, detail_of(value, "index_var") or value.index)
        elif value.op == "call":
            function = getattr(self.typeof(value.func.name), "typing_key", None)
            return self._call(function, value.args)
        return None

    def _unary(self, function: Any, operand: Any) -> None:
        if operand.name in self._truths and function is op.invert:
            self._trap(cgutils.true_bit, traps.INVERTED)
        elif operand.name in self._truths and function is not op.not_ and not self._plain:
            self._trap(cgutils.true_bit, traps.TRUTHS)
        elif function in (op.neg, abs):
            self._trap(self._is(operand, "==", -(2**63)), traps.TOO_LARGE)

    def _binary(self, function: Any, left: Any, right: Any) -> Any:
        builder, kinds = self.builder, {self._kind(left), self._kind(right)}
        if {left.name, right.name} <= self._truths and not self._plain:
            if function is op.add:
                both = builder.and_(self._is(left, "==", 1), self._is(right, "==", 1))
                self._trap(both, traps.TRUTHS)
            elif function in (op.sub, op.floordiv, op.mod, op.pow, op.lshift, op.rshift):
                self._trap(cgutils.true_bit, traps.TRUTHS)
        if function in (op.truediv, op.floordiv, op.mod):
            self._trap(self._is(right, "==", 0), traps.BY_ZERO, self._plain)
            if (float in kinds) != (function is op.truediv):
                self._require_exact(left, *[right] * (float not in kinds))
        if function in _COMPARISONS and kinds == {int, float}:
            same = builder.fcmp_ordered("==", self._float(left), self._float(right))
            self._trap(
                builder.and_(same, self._beyond(self._float(left), traps.EXACT)), traps.TOO_LARGE
            )
        if float in kinds:
            return (
                self._finite([left, right], traps.ODD_POWER, False) if function is op.pow else None
            )
        self._whole(function, left, right)
        return self._fits_32_bits if self._narrow else None

    def _whole(self, function: Any, left: Any, right: Any) -> None:
        builder = self.builder
        if function in _OVERFLOWING:
            operation = getattr(builder, f"{_OVERFLOWING[function]}_with_overflow")
            flag = builder.extract_value(operation(self._int(left), self._int(right)), 1)
            self._trap(flag, traps.TOO_LARGE)
        elif function is op.floordiv:
            self._trap(self._is(left, "==", -(2**63)), traps.TOO_LARGE)
        elif function is op.pow:
            self._trap(self._is(right, "<", 0), traps.NEGATIVE_POWER)
            power = self.module.declare_intrinsic("llvm.pow", [_F64])
            size = builder.call(power, [self._float(left), self._float(right)])
            self._trap(self._beyond(size, 9e18), traps.TOO_LARGE)
        elif function in (op.lshift, op.rshift):
            value, count = self._int(left), self._int(right)
            self._trap(builder.icmp_unsigned(">", count, _I64(62)), traps.SHIFT)
            if function is op.lshift:
                back = builder.ashr(builder.shl(value, count), count)
                self._trap(builder.icmp_signed("!=", back, value), traps.TOO_LARGE)

    def _fits_32_bits(self, result: Any) -> None:
        self._trap(self._beyond(self._float(result), 2**31), "a number outgrows 32 bits; use int64")

    def _finite(self, operands: list[Any], reason: str, sure: bool) -> Any:
        """Python raises where a result is NaN or infinite, and no operand was."""
        builder, values = self.builder, [self._float(operand) for operand in operands]

        def check(variable: Any) -> None:
            result = self._float(variable)
            with builder.if_then(self._beyond(result, math.inf), likely=False):
                is_nan, excused = builder.fcmp_unordered("uno", result, result), cgutils.false_bit
                for value in values:
                    nan = builder.fcmp_unordered("uno", value, value)
                    odd = builder.select(is_nan, nan, self._beyond(value, math.inf))
                    excused = builder.or_(excused, odd)
                self._trap(builder.not_(excused), reason, sure)

        return check

    def _call(self, function: Any, arguments: list[Any]) -> Any:
        numbers = [argument for argument in arguments if self._kind(argument)]
        floats = [number for number in numbers if self._kind(number) is float]
        if rules.is_unseeded(function):
            reason = "it draws a number that the seed does not decide; use the `random` argument"
            self._trap(cgutils.true_bit, reason, True)
        elif function in (int, round, math.floor, math.ceil, math.trunc):
            self._require_exact(*floats)
        elif function is abs and numbers and not floats:
            self._trap(self._is(numbers[0], "==", -(2**63)), traps.TOO_LARGE)
        elif function in (min, max) and floats:
            self._require_exact(*(number for number in numbers if number not in floats))
            for value in map(self._float, floats):
                self._trap(self.builder.fcmp_unordered("uno", value, value), "it compares NaN")
        elif getattr(function, "__module__", None) == "math" and numbers:
            reason = traps.outside_range(function.__name__)
            return self._finite(numbers, reason, function is not math.hypot)
        return None

    def _index(self, owner: Any, index: Any) -> None:
        if not isinstance(index, numba_ir.Var):
            return
        builder, kind, key = self.builder, self.typeof(owner.name), self.typeof(index.name)
        if isinstance(kind, types.Array):
            shape = self.context.make_array(kind)(self.context, builder, self.loadvar(owner.name))
            lengths = cgutils.unpack_tuple(builder, shape.shape)
        elif isinstance(kind, types.BaseTuple):
            lengths = [_I64(len(kind))]
        elif isinstance(kind, SequenceType):
            lengths = [builder.load(builder.gep(self.loadvar(owner.name), [_I64(1)]))]
        else:
            return
        places = [(key, self.loadvar(index.name))]
        if isinstance(key, types.BaseTuple):
            places = list(zip(key, cgutils.unpack_tuple(builder, places[0][1]), strict=True))
        for (part, value), length in zip(places, lengths, strict=False):
            if isinstance(part, types.Integer):
                shifted = builder.add(self.context.cast(builder, value, part, types.int64), length)
                outside = builder.icmp_unsigned(">=", shifted, builder.add(length, length))
                self._trap(outside, traps.OUT_OF_RANGE, True)
            elif not isinstance(part, types.SliceType):
                return  # numba's own check covers the rest

    def _element(self, array: Any, value: Any) -> None:
        kind = getattr(self.typeof(array.name), "dtype", None)
        if rules.kind_of(kind) in (int, bool) and self._kind(value):
            kept = self.context.cast(self.builder, self._as(kind, value), kind, types.float64)
            lost = self.builder.fcmp_unordered("!=", kept, self._float(value))
            if self._kind(value) is float:
                self._require_exact(value)
            self._trap(lost, traps.DOES_NOT_FIT)

    def _attribute(self, field: Any, value: Any) -> None:
        kind = rules.kind_of(field)
        if kind in (int, float) and value.name in self._truths and not self._plain:
            self._trap(self._is(value, "==", 1), traps.TRUTHS)
        elif kind is float and self._kind(value) is int:
            self._require_exact(value)
