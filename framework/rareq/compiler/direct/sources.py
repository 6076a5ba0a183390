"""The syntax of a function, once it is sure that its file has not changed since it was imported."""

import ast
import functools
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rareq.compiler import copiers
from rareq.compiler.digest import summarise
from rareq.compiler.direct.kinds import Unsupported


def syntax_of(function: types.FunctionType) -> ast.FunctionDef:
    """The definition, which is that of the function's own bytecode."""
    code = function.__code__
    if code.co_filename == copiers.FILE:
        return ast.parse(vars(function)["source"]).body[0]
    node, digest = _functions_in(code.co_filename).get(code.co_firstlineno, (None, None))
    if node is None or digest != summarise(code).digest or function.__closure__:
        raise Unsupported(f"the source of {function.__qualname__} is not at hand")
    return node


@functools.cache
def _functions_in(file: str) -> dict[int, tuple[ast.FunctionDef | None, str]]:
    try:
        tree = ast.parse(Path(file).read_bytes())
    except (OSError, SyntaxError):
        return {}
    scopes: Any = tree, *(node for node in tree.body if isinstance(node, ast.ClassDef))
    nodes: Any = (
        node for scope in scopes for node in scope.body if isinstance(node, ast.FunctionDef)
    )
    found = {min(own.lineno for own in (node, *node.decorator_list)): node for node in nodes}
    codes = _codes(compile(tree, file, "exec", dont_inherit=True))
    return {
        line: (node, summarise(code).digest)
        for code in codes
        if (node := found.get(line := code.co_firstlineno)) and node.name == code.co_name
    }


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    for item in code.co_consts:
        if isinstance(item, types.CodeType):
            yield from (item, *_codes(item))
