"""Finds the variables that some way through a function may read before it has set them."""

import ast
import functools
from collections.abc import Iterable


def assigned_in(nodes: Iterable[ast.AST]) -> set[str]:
    """The variables that these statements set."""
    return {name for node in nodes for name in _names(node, ast.Store)}


@functools.lru_cache(maxsize=4096)
def _names(node: ast.AST, use: type) -> frozenset[str]:
    """The variables in a node that are used in this way: `ast.Load` or `ast.Store`."""
    names = (own for own in ast.walk(node) if isinstance(own, ast.Name))
    return frozenset(name.id for name in names if isinstance(name.ctx, use))


def maybe_unbound(body: list[ast.stmt], parameters: Iterable[str]) -> set[str]:
    """Those variables of a function. It takes any branch, and no turn of a loop, to be possible."""
    found: set[str] = set()

    def note(unset: set[str], *nodes: ast.AST) -> None:
        found.update(name for node in nodes for name in _names(node, ast.Load) & unset)

    def after(nodes: list[ast.stmt], unset: set[str]) -> set[str]:
        """The variables that may still be unset after these statements."""
        for node in nodes:
            match node:
                case ast.If(test, yes, no):
                    note(unset, test)
                    unset = after(yes, unset) | after(no, unset)
                case ast.While(test, inside):
                    note(unset, test)
                    after(inside, unset)
                case ast.For(target, items, inside):
                    note(unset, items, target)
                    after(inside, unset - assigned_in([target]))
                case ast.Return() | ast.Raise() | ast.Break() | ast.Continue():
                    note(unset, node)
                    return set()
                case ast.AugAssign():
                    note(unset, node)
                    found.update(assigned_in([node]) & unset)
                case _:
                    note(unset, node)
                    unset = unset - assigned_in([node])
        return unset

    after(body, assigned_in(body) - set(parameters))
    return found
