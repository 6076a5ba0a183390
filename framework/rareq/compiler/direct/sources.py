"""The syntax of a function, once it is sure that its file or notebook cell has not changed."""

import ast
import functools
import inspect
import linecache
import types
from collections.abc import Iterator

from rareq.compiler import copiers
from rareq.compiler.digest import summarise
from rareq.compiler.direct.kinds import Unsupported

lent: dict[str, str] = {}
"""The text of files on another machine, by name. A cluster's worker gets them with its job."""
_UNUSUAL = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE
_Definition = ast.FunctionDef | ast.Lambda


def text_of(file: str) -> str:
    """The present text of a file or a notebook's cell; empty if there is none."""
    linecache.checkcache(file)
    return "".join(linecache.getlines(file))


def statements_of(function: types.FunctionType) -> list[ast.stmt]:
    """The body of the definition from which the function's own bytecode was made."""
    code = function.__code__
    if code.co_flags & _UNUSUAL or code.co_cellvars:
        raise Unsupported("it takes * or **, yields, or holds a comprehension or a function")
    if code.co_filename == copiers.FILE:
        return _copier(vars(function)["source"])
    for text in (lent.get(code.co_filename), text_of(code.co_filename)):
        match text and _parsed(text).definition_of(code):
            case ast.FunctionDef(body=body):
                return body
            case ast.Lambda(body=value):
                return [ast.copy_location(ast.Return(value), value)]
    raise Unsupported("its source is in no file or notebook, or has changed since it was loaded")


@functools.lru_cache(maxsize=1024)
def _copier(source: str) -> list[ast.stmt]:
    (definition,) = ast.parse(source).body
    assert isinstance(definition, ast.FunctionDef)
    return definition.body


class _Source:
    """The definitions in one text."""

    def __init__(self, text: str) -> None:
        try:
            self._tree = ast.parse(text)
        except SyntaxError:
            self._tree = ast.Module([], [])
        self._marks: dict[ast.AST, set[object]] = {}

    def definition_of(self, code: types.CodeType) -> _Definition | None:
        """It must compile to the same bytecode, in its file or, as notebooks do it, by itself."""
        for statement in self._tree.body:
            if _first_line(statement) <= code.co_firstlineno <= (statement.end_lineno or 0) and any(
                _mark(code) in self._compiled(unit) for unit in (self._tree, statement)
            ):
                found = [node for node in _definitions(statement) if _holds(node, code)]
                return found[-1] if found else None  # the innermost
        return None

    def _compiled(self, unit: ast.Module | ast.stmt) -> set[object]:
        """The mark of each function in it."""
        if unit not in self._marks:
            module = unit if isinstance(unit, ast.Module) else ast.Module([unit], [])
            flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
            code = compile(module, "<source>", "exec", flags, dont_inherit=True)
            self._marks[unit] = set(map(_mark, _codes(code)))
        return self._marks[unit]


_parsed = functools.lru_cache(maxsize=256)(_Source)


def _mark(code: types.CodeType) -> object:
    """What the bytecode is, and where in its text."""
    return code.co_firstlineno, code.co_linetable, summarise(code).digest


def _holds(node: _Definition, code: types.CodeType) -> bool:
    """Whether the code may be this definition's. Lambdas on one line differ by their columns."""
    if (
        _first_line(node) != code.co_firstlineno
        or getattr(node, "name", "<lambda>") != code.co_name
    ):
        return False
    if isinstance(node, ast.FunctionDef):
        return True
    begins, ends = (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
    spots = [(line, column) for line, _, column, _ in code.co_positions() if line and column]
    return bool(spots) and all(begins <= spot < ends for spot in spots)


def _first_line(node: ast.stmt | ast.expr) -> int:
    return min(own.lineno for own in (node, *getattr(node, "decorator_list", ())))


@functools.lru_cache(maxsize=1024)
def _definitions(statement: ast.stmt) -> list[_Definition]:
    return [node for node in ast.walk(statement) if isinstance(node, _Definition)]


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    for item in code.co_consts:
        if isinstance(item, types.CodeType):
            yield from (item, *_codes(item))
