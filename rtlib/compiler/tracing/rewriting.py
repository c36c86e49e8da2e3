"""Rewriting a function's source, so that its loops and indices come to us while it is traced.

    while abs(miss) > 1e-12:
        miss = f(x)
        x -= miss

becomes, in essence:

    def part(is_test):
        nonlocal miss, x
        if is_test:
            return CONTINUE if abs(miss) > 1e-12 else BREAK
        miss = f(x)
        x -= miss
        return CONTINUE
    run_loop(part)

The user's own function is left alone, and the trace is checked against it.
"""

import ast
import functools
import types
from collections.abc import Iterator

import numpy as np

from ..intake.copies import codes
from ..intake.identity import definition_of
from ..values.arrays import SymbolArray, holds_symbols, objects
from .loops import Ending, counter, run_loop
from .proxies import SymbolicCopier
from .variables import read_variable

# `if False` makes the names local to the function around the loop, as they were.
LOOP = """
if False:
    {names} = None
def __part__(__is_test__):
    nonlocal {names}
    if __is_test__:
        return {Ending.CONTINUE} if TEST else {test_fails}
    BODY
    return {Ending.CONTINUE}
__ending{k}__ = __run_loop__(__part__, {is_short})
if __ending{k}__ == {Ending.RETURN}:
    return __returned{k}__
if __ending{k}__ == {Ending.ELSE}:
    ORELSE
"""
BEFORE_RANGE = "__next{k}__, __stop{k}__, __step{k}__, __short{k}__ = __counter__(ARGUMENTS)"
IN_RANGE = "__next{k}__ < __stop{k}__ if __step{k}__ > 0 else __next{k}__ > __stop{k}__"
NEXT_IN_RANGE = "{name} = __next{k}__; __next{k}__ = __next{k}__ + __step{k}__"

SCOPES = ast.FunctionDef, ast.Lambda, ast.ClassDef, ast.comprehension
NOT_MOVABLE = ast.Global, ast.Yield, ast.YieldFrom, ast.Await  # into a function of ours


class RewritingCopier(SymbolicCopier):
    """Copies a function so that a symbol may also end its loops, and index any of its tables."""

    def replace(self, value: object) -> object:
        if isinstance(copy := super().replace(value), np.ndarray) and copy.dtype.kind in "fiub":
            return copy.view(SymbolArray)
        return copy

    def finish(self, copy: types.FunctionType) -> object:
        finished = super().finish(copy)
        copy.__code__ = _rewritten(copy.__code__, copy.__code__.co_filename)
        return finished

    def builtins(self) -> dict[str, object]:
        helpers = {"run_loop": run_loop, "counter": counter, "read": read_variable, "item": _item}
        return super().builtins() | {f"__{name}__": each for name, each in helpers.items()}


def _item(container: object, index: object) -> object:
    if holds_symbols(index) and isinstance(container, list | tuple | np.ndarray):
        table = container if isinstance(container, np.ndarray) else objects(container)
        container = table.view(SymbolArray)
    return container[index]  # type: ignore[index]


@functools.lru_cache(maxsize=256)
def _rewritten(code: types.CodeType, file: str) -> types.CodeType:
    """The new code, or the old one if there is no source. Equal code may be from two files."""
    if (definition := definition_of(code, command_too=True)) is None:
        return code
    if any(isinstance(node, NOT_MOVABLE) for node in ast.walk(definition)):
        return code
    body = definition.body
    statements: list[ast.stmt] = (
        body if isinstance(body, list) else [ast.copy_location(ast.Return(body), body)]
    )
    outer = f"def outer({', '.join(code.co_freevars)}):\n def __new__(): pass"
    module = ast.parse(outer)
    inner = next(node for node in ast.walk(module) if getattr(node, "name", "") == "__new__")
    assert isinstance(inner, ast.FunctionDef)
    inner.args, inner.body = definition.args, statements
    _Loops().visit(inner)
    _Reads(inner).visit(inner)

    compiled = compile(ast.fix_missing_locations(module), file, "exec")
    new = next(each for each in codes(compiled) if each.co_name == "__new__")
    return new.replace(co_name=code.co_name) if new.co_freevars == code.co_freevars else code


class _Loops(ast.NodeTransformer):
    """Rewrites each `while`, and each `for` over a range, from the innermost outward."""

    def __init__(self) -> None:
        self._count = 0

    def visit_While(self, loop: ast.While) -> list[ast.stmt]:
        self.generic_visit(loop)
        self._count += 1
        return self._as_function(loop, loop.test, loop.body, is_short="False")

    def visit_For(self, loop: ast.For) -> list[ast.stmt]:
        self.generic_visit(loop)
        call = loop.iter
        is_range = isinstance(call, ast.Call) and ast.unparse(call.func) == "range"
        if not (is_range and isinstance(call, ast.Call) and isinstance(loop.target, ast.Name)):
            return [loop]
        self._count += 1
        k = self._count
        before = _parsed(BEFORE_RANGE.format(k=k), loop, ARGUMENTS=call.args)
        test = ast.parse(IN_RANGE.format(k=k), mode="eval").body
        body = _parsed(NEXT_IN_RANGE.format(k=k, name=loop.target.id), loop) + loop.body
        return before + self._as_function(loop, test, body, is_short=f"__short{k}__")

    def _as_function(
        self, loop: ast.While | ast.For, test: ast.expr, body: list[ast.stmt], is_short: str
    ) -> list[ast.stmt]:
        returned = f"__returned{self._count}__"
        block = _Exits(returned).visit(ast.Module(body, type_ignores=[]))
        names = ", ".join(sorted({returned, *_assigned(test), *_assigned(block)}))
        test_fails = Ending.ELSE if loop.orelse else Ending.BREAK
        text = LOOP.format(
            names=names, k=self._count, test_fails=test_fails, is_short=is_short, Ending=Ending
        )
        return _parsed(text, loop, TEST=test, BODY=block.body, ORELSE=loop.orelse or [ast.Pass()])


class _Exits(ast.NodeTransformer):
    """Turns each way out of a round into a `return` of its Ending."""

    def __init__(self, returned: str) -> None:
        self._returned, self._in_inner_loop = returned, False

    def visit_Break(self, node: ast.Break) -> object:
        return node if self._in_inner_loop else _parsed(f"return {Ending.BREAK}", node)

    def visit_Continue(self, node: ast.Continue) -> object:
        return node if self._in_inner_loop else _parsed(f"return {Ending.CONTINUE}", node)

    def visit_Return(self, node: ast.Return) -> object:
        text = f"{self._returned} = VALUE; return {Ending.RETURN}"
        return _parsed(text, node, VALUE=node.value or ast.Constant(None))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> object:
        return node

    def visit_For(self, loop: ast.For) -> object:
        """A loop over a list keeps the `break` in its body. One in its `else` is ours."""
        outer, self._in_inner_loop = self._in_inner_loop, True
        loop.body = self.visit(ast.Module(loop.body, type_ignores=[])).body
        self._in_inner_loop = outer
        loop.orelse = self.visit(ast.Module(loop.orelse, type_ignores=[])).body
        return loop


class _Reads(ast.NodeTransformer):
    """Sends each index through `_item`, and each use of a loop's variable to `read_variable`."""

    def __init__(self, function: ast.FunctionDef) -> None:
        declarations = (node for node in ast.walk(function) if isinstance(node, ast.Nonlocal))
        self._names = {name for node in declarations for name in node.names}

    def visit_Name(self, node: ast.Name) -> object:
        is_read = isinstance(node.ctx, ast.Load) and node.id in self._names
        return _call("__read__", node) if is_read else node

    def visit_Subscript(self, node: ast.Subscript) -> object:
        self.generic_visit(node)
        is_read = isinstance(node.ctx, ast.Load)
        return _call("__item__", node.value, node.slice) if is_read else node


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), list(args), []), args[0])


def _assigned(node: ast.AST) -> Iterator[str]:
    """The names that are assigned in this node, and in its own scope."""
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        yield node.id
    for child in ast.iter_child_nodes(node):
        yield from () if isinstance(child, SCOPES) else _assigned(child)


def _parsed(text: str, place: ast.stmt, **parts: object) -> list[ast.stmt]:
    """The statements in the text, at the line of `place`, with `parts` in place of their names."""
    module = ast.parse(text)
    for node in ast.walk(module):
        ast.copy_location(node, place)
    return _Substitution(parts).visit(module).body


class _Substitution(ast.NodeTransformer):
    def __init__(self, parts: dict[str, object]) -> None:
        self._parts = parts

    def visit_Name(self, node: ast.Name) -> object:
        return self._parts.get(node.id, node)

    def visit_Expr(self, statement: ast.Expr) -> object:
        return self.visit(statement.value)
