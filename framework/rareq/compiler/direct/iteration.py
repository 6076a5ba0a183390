"""What a `for` loop goes over, and assignments that go over a whole array."""

import ast
import functools
from collections.abc import Callable
from typing import NamedTuple

from rareq.compiler.direct import memory
from rareq.compiler.direct.expressions import Expressions
from rareq.compiler.direct.functions import FUNCTIONS
from rareq.compiler.direct.kinds import (
    ANY,
    BOOL,
    FLOAT,
    INT,
    SCALARS,
    ArrayOf,
    Unsupported,
    Value,
    packed,
)
from rareq.compiler.direct.operators import binary
from rareq.compiler.direct.writing import Writer, number


class Turns(NamedTuple):
    """A counter runs over `range(start, stop, step)`, and `item` gives the value of each turn."""

    start: Value
    stop: Value
    step: int
    item: Callable[[Value], Value]


def the_count(at: Value) -> Value:
    """The item of a `range`."""
    return at


def turns_of(w: Writer, values: Expressions, node: ast.expr) -> Turns:
    """Those of a `range`, an array or a tuple, or of `enumerate`, `zip` or `reversed` of them."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        function = getattr(values.of(node.func).kind, "thing", None)
        keywords = {own.arg: getattr(own.value, "value", None) for own in node.keywords}
        if function is range and not keywords:
            return _range(w, values, *node.args)
        if function is zip and keywords in ({}, {"strict": False}, {"strict": True}):
            return _zipped(w, values, node.args, bool(keywords.get("strict")))
        if function is enumerate and not keywords:
            return _enumerated(w, values, *node.args)
        if function is reversed and not keywords:
            turns = _counted_from_zero(w, values, *node.args)
            return Turns(binary(w, ast.Sub, turns.stop, number(1)), number(-1), -1, turns.item)
    owner = values.of(node)
    return Turns(number(0), memory.length(w, owner), 1, functools.partial(values.item, owner))


def _range(w: Writer, values: Expressions, *nodes: ast.expr) -> Turns:
    ends = [number(0)] * (len(nodes) == 1) + list(map(values.of, nodes[:2]))
    (step,) = map(values.fixed, nodes[2:]) if nodes[2:] else [number(1)]
    if any(own.kind not in (BOOL, INT) for own in (*ends, step)):
        raise Unsupported("a range is not always of whole numbers")
    if not step.known:
        raise Unsupported("a range has a step that is no constant")
    return Turns(w.cast(ends[0], INT), ends[1], step.known, the_count)


def _counted_from_zero(w: Writer, values: Expressions, node: ast.expr) -> Turns:
    turns = turns_of(w, values, node)
    if (turns.start.known, turns.step) != (0, 1):
        raise Unsupported(f"it counts or reverses `{ast.unparse(node)}`")
    return turns


def _enumerated(
    w: Writer, values: Expressions, node: ast.expr, first: ast.expr | None = None
) -> Turns:
    turns = _counted_from_zero(w, values, node)
    offset = values.of(first) if first else number(0)
    if offset.kind != INT:
        raise Unsupported("a count starts at something other than a whole number")
    return turns._replace(
        item=lambda at: packed([values.binary(ast.Add, at, offset), turns.item(at)])
    )


def _zipped(w: Writer, values: Expressions, nodes: list[ast.expr], is_strict: bool) -> Turns:
    owners = list(map(values.of, nodes))
    counts = [memory.length(w, owner) for owner in owners]
    for owner in owners[1:] if is_strict else ():
        values.require_length(owner, counts[0])
    stop = functools.reduce(functools.partial(FUNCTIONS[min], w), counts)
    return Turns(number(0), stop, 1, lambda at: packed([values.item(own, at) for own in owners]))


def updates_of(w: Writer, values: Expressions, array: Value, op: type | None, by: Value) -> Turns:
    """The turns of `array op= by`, or of `array[:] = by`. Each writes one item."""
    if not isinstance(array.kind, ArrayOf) or array.kind.is_listed:
        raise Unsupported("it changes a whole list")
    is_row = isinstance(by.kind, ArrayOf)
    if is_row:
        origins = array.kind.origin, by.kind.origin
        if array.kind.ndim != 1 or by.kind.ndim != 1 or ANY in origins or len({*origins}) == 1:
            raise Unsupported("it combines arrays that are no rows, or that may overlap")
        values.require_length(by, memory.length(w, array))
    elif by.kind not in SCALARS:
        raise Unsupported("it changes an array by something other than a number or a row")
    flat = memory.of_array(w, array, "flat")

    def update(at: Value) -> Value:
        new = values.item(by, at) if is_row else by
        if op is not None:
            old = values.item(flat, at)
            new = values.binary(op, old, new)
            if old.kind == BOOL or (new.kind == FLOAT != old.kind):
                raise Unsupported("the array holds whole numbers; start it with floats")
        values.set_item(flat, at, new)
        return new

    return Turns(number(0), memory.length(w, flat), 1, update)
