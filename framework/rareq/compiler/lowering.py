"""Teaches numba what a component is: a pointer to words, with fields at known offsets."""

import functools
import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, errors, ir_utils, rewrites, types
from numba.core import ir as numba_ir
from numba.core.imputils import (
    RefType,
    iternext_impl,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
)
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import infer_getattr, intrinsic, models, register_model
from numba.np.arrayobj import populate_array

from rareq.compiler import copiers
from rareq.compiler.layout import WORD, Layout

_I64 = ir.IntType(64)
_SCALARS = {
    "bool": types.boolean,
    "int": types.int64,
    "unsigned": types.uint64,
    "float": types.double,
}


class ComponentType(types.Type):
    """A reference to a component. `translator` turns its methods into numba functions."""

    mutable = True

    def __init__(self, layout: Layout, translator: Any) -> None:
        self.layout, self.translator = layout, translator
        super().__init__(f"{layout.cls.__name__}#{layout.key}{translator.suffix}")

    def field_type(self, name: str) -> Any:
        """The numba type of a field."""
        kind, _, detail = self.layout.fields[name]
        if kind == "array":
            dtype = numba.from_dtype(np.dtype(detail.dtype))
            array = ListedType if detail.listed else types.Array
            return array(dtype, detail.ndim, "C", readonly=not detail.writeable)
        if kind in _SCALARS:
            return _SCALARS[kind]
        inner = ComponentType(detail, self.translator)
        return inner if kind == "component" else SequenceType(inner)

    def member(self, name: str) -> Any:
        """A method, property or constant of the class, made fit for numba."""
        return self.translator.member(self.layout, name)


class ListedType(types.Array):
    """An array that is a list or a tuple in Python."""


register_model(ListedType)(models.ArrayModel)


class SequenceType(types.IterableType):
    """A tuple of components of one type: the address of two words, its data and its length."""

    def __init__(self, item: ComponentType) -> None:
        self.item = item
        super().__init__(f"tuple of {item}")

    @property
    def iterator_type(self) -> Any:
        """What a `for` loop takes."""
        return _Cursor(self)


class _Cursor(types.SimpleIteratorType):  # type: ignore[name-defined]
    def __init__(self, sequence: SequenceType) -> None:
        self.sequence = sequence
        super().__init__(f"iterator over {sequence}", sequence.item)


@register_model(_Cursor)
class _CursorModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Cursor) -> None:
        members = [("sequence", kind.sequence), ("position", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, members)


@register_model(SequenceType)
@register_model(ComponentType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _I64.as_pointer())


def _word(builder: Any, pointer: Any, offset: int, kind: Any = _I64) -> Any:
    return builder.bitcast(builder.gep(pointer, [_I64(offset)], inbounds=True), kind.as_pointer())


def _call(context: Any, builder: Any, function: Any, signature: Any, arguments: Any) -> Any:
    call = context.get_function(types.Dispatcher(function), signature)
    result = call(builder, arguments)
    context.add_linking_libs(getattr(call, "libs", ()))
    return result


@functools.cache
def _method_key(name: str) -> Any:
    @lower_builtin((ComponentType, name), ComponentType, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(context, builder, signature.args[0].member(name), signature, arguments)

    return ComponentType, name


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ComponentType

    def generic_resolve(self, owner: ComponentType, name: str) -> Any:
        if name in owner.layout.fields:
            return owner.field_type(name)
        member = owner.member(name)
        if member is None:
            return None
        if isinstance(member, property):
            getter = types.Dispatcher(member.fget)
            return getter.get_call_type(self.context, (owner,), {}).return_type
        if isinstance(member, staticmethod):
            return types.Dispatcher(member.__func__)
        if not callable(member):
            return self.context.resolve_value_type(member)

        class Method(AbstractTemplate):
            key = _method_key(name)

            def generic(self, arguments: Any, keywords: Any) -> Any:
                function = types.Dispatcher(member)
                found = function.get_call_type(self.context, (owner, *arguments), keywords)
                return found and found.as_method()

        return types.BoundFunction(Method, owner)


@lower_getattr_generic(ComponentType)
def _get(context: Any, builder: Any, owner: ComponentType, pointer: Any, name: str) -> Any:
    if name not in owner.layout.fields:
        member, typing = owner.member(name), context.typing_context
        if isinstance(member, property):
            signature = types.Dispatcher(member.fget).get_call_type(typing, (owner,), {})
            return _call(context, builder, member.fget, signature, [pointer])
        if isinstance(member, staticmethod):
            return context.get_dummy_value()
        return context.get_constant_generic(builder, typing.resolve_value_type(member), member)
    kind, offset, _ = owner.layout.fields[name]
    field = owner.field_type(name)
    if kind in ("component", "sequence"):
        return _word(builder, pointer, offset)
    if kind == "bool":
        return builder.icmp_signed("!=", builder.load(_word(builder, pointer, offset)), _I64(0))
    if kind != "array":
        return builder.load(_word(builder, pointer, offset, context.get_value_type(field)))
    item = context.get_data_type(field.dtype)
    shape = [builder.load(_word(builder, pointer, offset + 1 + k)) for k in range(field.ndim)]
    strides = [_I64(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(field)(context, builder)
    data = builder.load(_word(builder, pointer, offset, item.as_pointer()))
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(ComponentType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    owner, (pointer, value) = signature.args[0], arguments
    kind, offset, _ = owner.layout.fields[name]
    if kind == "array":  # after -= and the like, it is the same array
        return
    value = builder.zext(value, _I64) if kind == "bool" else value
    builder.store(value, _word(builder, pointer, offset, value.type))


@rewrites.register_rewrite("after-inference")
class _CheckAssignments(rewrites.Rewrite):
    """Refuses assignments that would compile to something other than what Python does."""

    def match(self, function: Any, block: Any, typemap: Any, calltypes: Any) -> bool:
        is_copier = function.func_id.filename == copiers.FILE
        for statement in block.find_insts(numba_ir.SetAttr):
            owner, value = typemap[statement.target.name], typemap[statement.value.name]
            if not isinstance(owner, ComponentType):
                continue
            field = owner.layout.fields.get(statement.attr)
            if statement.attr in owner.layout.hooked and not is_copier:
                problem = owner.layout.hooked[statement.attr]
            elif field and field.kind == "array" and _is_in_place(function, statement):
                continue
            elif field is None:
                problem = "it must start as a number; give it one in the class"
            elif field.kind not in _SCALARS:
                problem = "only a number can be assigned to; write into an array with [:]"
            elif field.kind != "float" and isinstance(value, types.Float):
                problem = "it holds a whole number and would round this one; annotate it as float"
            elif field.kind == "bool" and not isinstance(value, types.Boolean):
                problem = "it holds True or False; start it as a number"
            else:
                continue
            raise errors.TypingError(f"field '{statement.attr}': {problem}", loc=statement.loc)
        return False


def detail_of(node: Any, name: str) -> Any:
    """A part of an expression in numba's IR; None if it has none such, or is no expression."""
    return (node._kws | {"op": node.op}).get(name) if isinstance(node, numba_ir.Expr) else None


def _is_in_place(function: Any, statement: Any) -> bool:
    """Whether this is the assignment that ends `owner.array -= x`."""
    result = ir_utils.guard(ir_utils.get_definition, function, statement.value)
    if detail_of(result, "op") != "inplace_binop":
        return False
    source = ir_utils.guard(ir_utils.get_definition, function, result.lhs)
    return detail_of(source, "attr") == statement.attr and source.value == statement.target


def _item_at(builder: Any, sequence: SequenceType, pointer: Any, position: Any) -> Any:
    data = builder.load(_word(builder, pointer, 0, _I64.as_pointer()))
    return builder.gep(data, [builder.mul(position, _I64(sequence.item.layout.words))])


@lower_builtin("getiter", SequenceType)
def _begin(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    cursor = context.make_helper(builder, signature.return_type)
    cursor.sequence, cursor.position = arguments[0], cgutils.alloca_once_value(builder, _I64(0))
    return cursor._getvalue()


@lower_builtin("iternext", _Cursor)
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    cursor = context.make_helper(builder, signature.args[0], arguments[0])
    position = builder.load(cursor.position)
    more = builder.icmp_signed("<", position, builder.load(_word(builder, cursor.sequence, 1)))
    result.set_valid(more)
    result.yield_(_item_at(builder, signature.args[0].sequence, cursor.sequence, position))
    builder.store(builder.add(position, _I64(1)), cursor.position)


@lower_builtin(operator.getitem, SequenceType, types.Integer)
def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, position = arguments
    wrapped = builder.add(position, builder.load(_word(builder, pointer, 1)))
    position = builder.select(builder.icmp_signed("<", position, _I64(0)), wrapped, position)
    return _item_at(builder, signature.args[0], pointer, position)


@lower_builtin(len, SequenceType)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_word(builder, arguments[0], 1))


@infer_global(operator.getitem)
class _Item(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        items, index = arguments
        fits = isinstance(items, SequenceType) and isinstance(index, types.Integer)
        return items.item(items, types.int64) if fits else None


@infer_global(operator.getitem)
class _MixedItem(AbstractTemplate):
    """Lets a tuple of rates such as (1, 2.5) take any index."""

    def generic(self, arguments: Any, _: Any) -> Any:
        items, index = arguments
        if not isinstance(items, types.Tuple) or not isinstance(index, types.Integer):
            return None
        numbers = all(
            isinstance(kind, types.Integer | types.Float | types.Boolean) for kind in items
        )
        kind = types.float64 if types.float64 in items else types.int64
        return kind(items, types.int64) if numbers and len(items) else None


@lower_builtin(operator.getitem, types.Tuple, types.Integer)
def _mixed_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kinds, (items, position) = signature.args[0], arguments
    wrapped = builder.add(position, _I64(len(kinds)))
    position = builder.select(builder.icmp_signed("<", position, _I64(0)), wrapped, position)
    chosen = None
    for place, (kind, item) in enumerate(
        zip(kinds, cgutils.unpack_tuple(builder, items), strict=True)
    ):
        item = context.cast(builder, item, kind, signature.return_type)
        is_it = builder.icmp_signed("==", position, _I64(place))
        chosen = item if chosen is None else builder.select(is_it, item, chosen)
    return chosen


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        return types.int64(*arguments) if isinstance(arguments[0], SequenceType) else None


@intrinsic
def read_flag(_: Any, flag: Any) -> Any:
    """An atomic load of `flag[0]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(flag)(context, builder, arguments[0]).data
        return builder.load_atomic(data, "monotonic", WORD)

    return types.int64(flag), lower


def opener(root: ComponentType) -> Any:
    """A function from an address to a copy of the component there, on the kernel's stack.

    Nothing else can point into the copy, so the optimiser may keep its numbers in registers.
    """

    @intrinsic
    def open_component(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            words = root.layout.words
            copy = cgutils.alloca_once(builder, ir.ArrayType(_I64, words))
            source = builder.inttoptr(arguments[0], _I64.as_pointer())
            copy = builder.bitcast(copy, _I64.as_pointer())
            cgutils.raw_memcpy(builder, copy, source, _I64(words), WORD, align=WORD)
            return copy

        return root(types.uint64), lower

    return open_component
