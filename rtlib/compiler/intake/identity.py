"""The inventory of a function: all the code and data that it can reach, as text.

Its digest identifies a function that cannot be traced. Two inventories, from before and after a
call, show what the function remembers.
"""

import ast
import hashlib
import inspect
import linecache
import re
import sys
import types
import uuid
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from numba.extending import is_jitted

from ..vector.complex_numbers import Complex
from ..vector.symbols import Symbol
from .copies import (
    Wanted,
    attributes_of,
    codes,
    globals_of,
    imports_of,
    is_installed,
    is_library,
    is_written,
    members_of,
    names_in,
    opcodes,
    python_function,
)
from .randomness import family_of

PROCESS = uuid.uuid4().hex
TIMED_CELL = re.compile(r"get_ipython\(\)\.run_cell_magic(\('time', .*\))\s*")


def digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


class Inventory:
    """Walks through a function and all that it uses.

    Args:
        roots: The function, and anything else that goes with it, each under a name.
        whole: Whether to note code, and to look inside other packages' objects. Their caches are
            no memory of the user's.

    Attributes:
        values: The text of each number, string and array, under a path such as `step.model.k`.
        structure: The text of each function, class and container, likewise.
        functions: The user's functions.
        modules: The user's modules that those refer to.
        generators: The sources of random numbers.
        has_jitted: Whether any function is compiled by numba.
    """

    def __init__(self, roots: Mapping[str, object], whole: bool = False) -> None:
        self.values: dict[str, str] = {}
        self.structure: dict[str, str] = {}
        self.functions: list[types.FunctionType] = []
        self.modules: list[types.ModuleType] = []
        self.generators: list[object] = []
        self.has_jitted, self._whole, self._in_library = False, whole, False
        self._seen: dict[int, tuple[str, object]] = {}
        self._wanted, self._symbolic = Wanted(), set[str]()
        for name, root in roots.items():
            self._visit(root, name)
        while items := list(self._wanted.new_items()):
            for scope, name in items:
                self._visit(scope[name], f"{_module_name(scope)}.{name}")

    @property
    def noisy(self) -> bool:
        return bool(self.generators) or any("random" in names_in(f) for f in self.functions)

    @property
    def raises(self) -> bool:
        """Whether any function has a `raise` or an `assert`."""
        return any("RAISE_VARARGS" in opcodes(function) for function in self.functions)

    @property
    def digest(self) -> str:
        return digest(map(repr, [*self.values.items(), *self.structure.items()]))

    def changes(self, other: "Inventory") -> list[str]:
        """The paths at which the two differ, with those of values first."""
        before, after = (each.values | each.structure for each in (self, other))
        paths = self.values | other.values | before | after
        return [path for path in paths if before.get(path) != after.get(path)]

    def outline(self, paths: list[str]) -> str:
        """What is at these paths, where any symbol counts as the same."""
        texts = self.values | self.structure | dict.fromkeys(self._symbolic, "a symbol")
        return repr([(path, texts.get(path)) for path in paths])

    def _visit(self, value: object, path: str) -> None:
        if isinstance(value, Symbol):
            self.values[path] = value.key.hex()
            self._symbolic.add(path)
        elif isinstance(value, Complex):
            self._visit_all({"real": value.real, "imag": value.imag}, path)
        elif isinstance(value, float | int | complex | str | bytes | np.generic | None):
            self.values[path] = repr(value.item() if isinstance(value, np.float64) else value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.values[path] = array_text(value)
        else:
            if (
                id(value) in self._seen and type(value) is not tuple
            ):  # equal tuples may be one object
                self.structure[path] = self._seen[id(value)][0]
                return
            self._seen[id(value)] = path, value
            self.structure[path] = self._describe(value, path)

    def _visit_all(self, parts: Mapping[str, object], path: str) -> None:
        for name, part in parts.items():
            self._visit(part, f"{path}.{name}")

    def _describe(self, value: object, path: str) -> str:
        """Visit the parts of a value, and give a text for the rest of it."""
        owner, kind = getattr(value, "__self__", None), type(value)
        if family_of(value) or family_of(owner) or value is np.random.default_rng:
            self.generators += [] if self._in_library else [owner or value]
            return f"random {getattr(value, '__name__', '')}"
        if function := python_function(value):
            self.has_jitted |= is_jitted(value)
            return self._describe_function(function, path)

        parts: dict[str, object] = {}
        if isinstance(value, types.ModuleType):
            if is_library(value.__name__):
                return value.__name__
            self.modules.append(value)
            self._wanted.scopes.append(vars(value))
        elif isinstance(value, type):
            if is_installed(value):
                return value.__qualname__
            parts = {k: v for k, v in members_of(value).items() if is_written(k, v)}
            parts["__bases__"] = value.__bases__
        elif isinstance(value, dict | types.MappingProxyType):
            parts = {repr(key): item for key, item in value.items()}
        elif isinstance(value, tuple | list | deque | set | frozenset | np.ndarray):
            items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            parts = {str(k): item for k, item in enumerate(getattr(items, "flat", items))}
        elif isinstance(value, partial):
            parts = {"func": value.func, "args": value.args, "keywords": value.keywords}
        elif isinstance(value, property):
            parts = {"get": value.fget, "set": value.fset}
        elif isinstance(value, cached_property):
            parts = {"get": value.func}
        elif isinstance(value, types.MethodType):
            parts = {"self": owner, "method": value.__func__}
        elif hasattr(value, "__wrapped__") and not is_library(getattr(value, "__module__", None)):
            parts = {"function": value.__wrapped__}  # a static method, or a cached function
        elif callable(value) and hasattr(value, "__name__") and is_installed(kind):
            if isinstance(owner, types.ModuleType | None) and not isinstance(value, np.vectorize):
                return f"{getattr(value, '__module__', '')} {value.__name__}"
            return self._describe_foreign(value, path)
        elif is_installed(kind):
            return self._describe_foreign(value, path)
        if not is_installed(kind):
            parts |= attributes_of(value) | {"__class__": kind}
        self._visit_all(parts, path)
        return f"{kind.__name__} {len(parts)} {getattr(value, 'shape', '') if parts else ''}"

    def _describe_function(self, function: types.FunctionType, path: str) -> str:
        self.functions.append(function)
        self._wanted.add(function)
        parts = globals_of(function) | imports_of(function)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            parts[name] = None if cell == types.CellType() else cell.cell_contents
        parts |= {name: item for name, item in vars(function).items() if name[:2] != "__"}
        parts |= {"defaults": function.__defaults__, "keywords": function.__kwdefaults__}
        self._visit_all(parts, path)
        if not self._whole:
            return "function"
        return source_text(function.__code__) or "\n".join(bytecode_text(function))

    def _describe_foreign(self, value: object, path: str) -> str:
        """An object of an installed package is known by what pickle would keep of it."""
        package = type(value).__module__.partition(".")[0]
        if package == "rtlib" and not self._whole:  # one of our proxies
            return ""
        is_standard = package in sys.stdlib_module_names
        if self._whole or is_standard:
            outer, self._in_library = self._in_library, not is_standard or self._in_library
            try:
                recipe = value.__reduce_ex__(4)
                if not isinstance(recipe, str):  # its last parts are iterators over its items
                    recipe = (*recipe[:3], *(list(items or ()) for items in recipe[3:5]))
                self._visit(recipe, f"{path}.state")
            except Exception:  # we cannot see into it, so it matches only itself
                return f"{PROCESS} {id(value)}" if self._whole else ""
            finally:
                self._in_library = outer
        return type(value).__name__


def _module_name(scope: dict[str, object]) -> str:
    return str(scope.get("__name__")).removeprefix("copy of ")


def source_text(code: types.CodeType, verify: bool = True) -> str | None:
    """A function's definition without comments and decorators, the same in every Python."""
    if (node := definition_of(code, verify)) is None:
        return None
    body = (
        [node.body] if isinstance(node, ast.Lambda) else node.body[bool(ast.get_docstring(node)) :]
    )
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return "\n".join([repr(arguments), *map(ast.unparse, body)])


def definition_of(
    code: types.CodeType, verify: bool = True, command_too: bool = False
) -> ast.FunctionDef | ast.Lambda | None:
    """None if there is no source or, with `verify`, if that has been edited since the import.

    With `command_too`, the source may be the argument of `python -c`, or a cell under `%%time`.
    """
    for source in _sources(code, command_too):
        with suppress(SyntaxError):
            if definition := _definition_in(ast.parse(source), code, verify):
                return definition
    return None


def _sources(code: types.CodeType, command_too: bool) -> Iterator[str]:
    """The texts that may hold the function."""
    if command_too and code.co_filename == "<string>" and "-c" in sys.orig_argv[:-1]:
        yield sys.orig_argv[sys.orig_argv.index("-c") + 1]
    elif command_too and code.co_filename == "<timed exec>":
        # IPython keeps such a cell as one call, whose last argument is the text.
        for entry in reversed(list(linecache.cache.values())):
            if len(entry) > 2 and (call := TIMED_CELL.fullmatch("".join(entry[2][:1]))):
                yield ast.literal_eval(call[1])[-1].lstrip("\n")
    else:
        with suppress(OSError):
            yield "".join(inspect.findsource(code)[0])


def _definition_in(
    tree: ast.Module, code: types.CodeType, verify: bool
) -> ast.FunctionDef | ast.Lambda | None:
    matches = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(each.lineno for each in [node, *getattr(node, "decorator_list", [])])
            if (first, getattr(node, "name", "<lambda>")) == (code.co_firstlineno, code.co_name):
                matches.append(node)
    if len(matches) != 1 or verify and not _compiles_to(tree, code):
        return None
    return matches[0]


def _compiles_to(tree: ast.Module, code: types.CodeType) -> bool:
    """A script is compiled whole, and a notebook's cell one statement at a time."""
    line = code.co_firstlineno
    statement = [next(each for each in tree.body if line <= (each.end_lineno or 0))]
    for body in statement, tree.body:
        module = ast.Module(body, type_ignores=[])
        compiled = compile(module, code.co_filename, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, True)
        if any(_instructions(each) == _instructions(code) for each in codes(compiled)):
            return True
    return False


def _instructions(code: types.CodeType) -> list[str]:
    return [
        f"{each.co_code.hex()}{each.co_names}{each.co_argcount}"
        f"{[item for item in each.co_consts if not isinstance(item, types.CodeType)]}"
        for each in codes(code)
    ]


def bytecode_text(function: types.FunctionType) -> list[str]:
    return _instructions(function.__code__)


def array_text(array: np.ndarray) -> str:
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
