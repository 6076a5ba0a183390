"""What is decided about a user's function before it is lowered: rewrites, and refusals."""

import dis
import operator
from collections.abc import Iterator
from typing import Any

from numba.core import analysis, compiler_machinery, errors, ir, ir_utils, types

from rareq.compiler.lowering import ListedType, detail_of

PLAIN = "__rareq_plain__"
"""A global of each translated function: whether no number in its kernel can be one of numpy's."""
BOUND = "$bound"
_WIDE = types.boolean, types.int32, types.int64, types.float64, types.complex128


def kind_of(kind: Any) -> type | None:
    """bool, int or float for a numba type that is one."""
    bases = (types.Boolean, bool), (types.Integer, int), (types.Float, float)
    return next((python for base, python in bases if isinstance(kind, base)), None)


def is_unseeded(function: Any) -> bool:
    """Whether this is a function of `random` or `numpy.random`."""
    owners = function, type(getattr(function, "__self__", None))
    modules = [getattr(owner, "__module__", None) or "" for owner in owners]
    return any(name == "random" or name.startswith("numpy.random") for name in modules)


def _statements(function: Any) -> Iterator[Any]:
    return (statement for block in function.blocks.values() for statement in block.body)


def truths(function: Any, typemap: Any) -> set[str]:
    """The variables that may hold a truth value in Python, whatever type numba gave them."""
    found = {name for name, kind in typemap.items() if kind_of(kind) is bool}
    assignments = [each for each in _statements(function) if isinstance(each, ir.Assign)]

    def is_truth(value: Any) -> bool:
        if isinstance(value, ir.Var):
            return value.name in found
        if detail_of(value, "op") == "build_tuple":
            return any(map(is_truth, value.items))
        if detail_of(value, "op") in ("getitem", "static_getitem"):
            built = ir_utils.guard(ir_utils.get_definition, function, value.value)
            items = detail_of(built, "items")
            if items and isinstance(value.index, int) and -len(items) <= value.index < len(items):
                return is_truth(items[value.index])
            return is_truth(value.value)
        if detail_of(value, "op") == "call":
            picks = getattr(typemap[value.func.name], "typing_key", None) in (min, max, abs)
            return picks and any(map(is_truth, value.args))
        if detail_of(value, "op") in ("binop", "inplace_binop"):
            keeps = (detail_of(value, "immutable_fn") or value.fn).__name__
            names = ("add", "mul", "and_", "or_", "xor")
            return keeps in names and is_truth(value.lhs) and is_truth(value.rhs)
        return False

    while more := {each.target.name for each in assignments if is_truth(each.value)} - found:
        found |= more
    return found


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class Rewrite(compiler_machinery.FunctionPass):
    """Before typing: makes negative powers floats, and tracks variables that may have no value."""

    _name = "rareq_rewrite"

    def __init__(self) -> None:
        compiler_machinery.FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        if any(each.opname == "PUSH_EXC_INFO" for each in dis.get_instructions(state.func_id.code)):
            raise errors.UnsupportedError("`try` would catch the kernel's own checks", function.loc)
        function._definitions = ir_utils.build_definitions(function.blocks)
        if state.func_id.func.__globals__[PLAIN]:
            _float_negative_powers(function)
        _track_unbound(function)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


def _float_negative_powers(function: Any) -> None:
    for block in function.blocks.values():
        for statement in list(block.find_insts(ir.Assign)):
            power, loc = statement.value, statement.loc
            if detail_of(power, "fn") is not operator.pow or power.op != "binop":
                continue
            exponent = ir_utils.guard(ir_utils.get_definition, function, power.rhs)
            literal = isinstance(exponent, ir.Const) and exponent.value < 0
            if literal or detail_of(exponent, "fn") is operator.neg:
                one, base = block.scope.make_temp(loc), block.scope.make_temp(loc)
                product = ir.Expr.binop(operator.mul, power.lhs, one, loc)
                added = ir.Assign(ir.Const(1.0, loc), one, loc), ir.Assign(product, base, loc)
                place = next(n for n, each in enumerate(block.body) if each is statement)
                block.body[place:place] = added
                statement.value = ir.Expr.binop(operator.pow, base, power.rhs, loc)


def _needed_at_entry(blocks: Any) -> set[str]:
    """The variables that some way through the function reads before it sets them."""
    usage, needed = analysis.compute_use_defs(blocks), dict.fromkeys(blocks, frozenset[str]())
    while True:
        before = dict(needed)
        for label in sorted(blocks, reverse=True):
            later = set().union(*(needed[n] for n in blocks[label].terminator.get_targets()))
            needed[label] = frozenset(usage.usemap[label] | (later - usage.defmap[label]))
        if needed == before:
            return set(needed[min(blocks)])


def _track_unbound(function: Any) -> None:
    """numba reads 0 from a variable that was never set. Give each such one a flag beside it."""
    blocks, entry = function.blocks, function.blocks[min(function.blocks)]
    names = sorted(name for name in _needed_at_entry(blocks) if not name.startswith("$"))
    flags = {name: entry.scope.redefine(f"has_{name}", entry.loc) for name in names}
    for block in blocks.values() if flags else ():
        body = [ir.Assign(ir.Const(False, entry.loc), flag, entry.loc) for flag in flags.values()]
        body = body if block is entry else []
        for statement in block.body:
            loc, assigned = statement.loc, isinstance(statement, ir.Assign)
            used = [variable.name for variable in statement.list_vars()]
            if assigned:
                used.remove(statement.target.name)
            for name in (name for name in flags if name in used):
                body.append(ir.Assign(flags[name], block.scope.redefine(BOUND, loc), loc))
            body.append(statement)
            if assigned and statement.target.name in flags:
                body.append(ir.Assign(ir.Const(True, loc), flags[statement.target.name], loc))
        block.body = body


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class Refuse(compiler_machinery.AnalysisPass):
    """After typing: refuses what no guard can make faithful."""

    _name = "rareq_refuse"

    def __init__(self) -> None:
        compiler_machinery.AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for statement in _statements(state.func_ir):
            if problem := _unlike(statement, state.typemap) or _problem(statement, state.typemap):
                raise errors.UnsupportedError(problem, statement.loc)
        return False


def _unlike(statement: Any, typemap: Any) -> str | None:
    """What numba would do otherwise with `is`, or with the array that stands for a list."""
    value = statement.value if isinstance(statement, ir.Assign) else None
    used = [typemap[v.name] for v in value.list_vars()] if isinstance(value, ir.Expr) else []
    function = detail_of(value, "immutable_fn") or detail_of(value, "fn")
    if function in (operator.is_, operator.is_not) and any(map(_is_number, used)):
        exact = types.none in used or all(kind_of(kind) is bool for kind in used)
        return None if exact else "`is` does not compare numbers or enums here; write =="
    if isinstance(statement, ir.Branch):
        used, function = [typemap[statement.cond.name]], bool
    if not any(isinstance(kind, ListedType) for kind in used):
        return None
    others = [kind for kind in used if not isinstance(kind, ListedType)]
    if detail_of(value, "op") in ("getitem", "static_getitem"):
        alike = not isinstance(value.index, slice) and not any(
            isinstance(kind, types.SliceType) for kind in others
        )
    elif detail_of(value, "op") == "call":
        alike = getattr(typemap[value.func.name], "typing_key", None) is not bool
    elif function in (operator.add, operator.mul):
        alike = any(isinstance(kind, types.Float | types.Array) for kind in others)
    else:
        alike = function in (None, operator.contains, operator.sub, operator.truediv)
    return (
        None if alike else "a list or tuple compiles only item by item; index it, or use an array"
    )


def _is_number(kind: Any) -> bool:
    return kind_of(kind) is not None or isinstance(kind, types.EnumMember)


def _problem(statement: Any, typemap: Any) -> str | None:
    def element(variable: Any) -> Any:
        kind = types.unliteral(typemap[variable.name])
        return kind.dtype if isinstance(kind, types.Array) else kind

    if isinstance(statement, ir.Assign):
        if isinstance(kind := element(statement.target), types.Number) and kind not in _WIDE:
            return f"numpy and numba compute differently in {kind}; use int64 or float64"
        if detail_of(statement.value, "op") != "inplace_binop":
            return None
        array, value = statement.value.lhs, statement.value.rhs
        fraction = statement.value.fn is operator.itruediv
    elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
        array, value, fraction = statement.target, statement.value, False
        if kind_of(typemap[value.name]):
            return None
    else:
        return None
    if isinstance(typemap[array.name], types.Array) and kind_of(element(array)) in (int, bool):
        fraction = fraction or kind_of(element(value)) is float
        return "the array holds whole numbers; start it with floats" if fraction else None
    return None
