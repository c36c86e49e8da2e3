"""The names that a user's function has for the coordinates, so that pictures can use them."""

import ast
from collections.abc import Iterator, Sequence

from .intake.conventions import argument_names
from .intake.identity import definition_of
from .rules import Rule


def coordinate_names(rule: Rule) -> list[str]:
    """The arguments in `step(x, p)`, the variables in `x, p = u`, or else `u[0]` and `u[1]`."""
    function, convention, dim = rule.function.frozen, rule.convention, rule.dim
    arguments = list(convention.keywords) or argument_names(function)
    if convention.time is not None:
        del arguments[convention.time : convention.time + 1]
    if convention.state == "spread" and len(arguments) >= dim:
        return arguments[:dim]

    state = arguments[0] if arguments else "state"
    names = [f"{state}[{axis}]" for axis in range(dim)]
    code = getattr(getattr(function, "func", function), "__code__", None)
    definition = definition_of(code, command_too=True) if code else None
    assigned: dict[str, str] = {}
    for statement in definition.body if isinstance(definition, ast.FunctionDef) else []:
        if isinstance(statement, ast.Assign):
            for value, variable in _assignments(statement.targets[0], statement.value):
                assigned.setdefault(value, variable)
    return [assigned.get(name, name) for name in names]


def doubts_about_order(rule: Rule, names: Sequence[str]) -> list[str]:
    """A warning if a second function has the map's `names`, but in another order."""
    own = coordinate_names(rule)
    if own == list(names) or sorted(own) != sorted(names):
        return []
    return [
        f"{rule} names the coordinates ({', '.join(own)}), but it gets them by position, as "
        f"({', '.join(names)}). Put its names in that order"
    ]


def _assignments(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, str]]:
    """Pairs of a value's text and the variable that gets it. `x, p = u` gives ("u[0]", "x")."""
    if isinstance(target, ast.Name):
        yield ast.unparse(value), target.id
    elif isinstance(target, ast.Tuple | ast.List):
        for k, each in enumerate(target.elts):
            if isinstance(each, ast.Starred):
                return
            if isinstance(value, ast.Tuple) and k < len(value.elts):
                yield from _assignments(each, value.elts[k])
            else:
                yield from _assignments(each, ast.Subscript(value, ast.Constant(k), ast.Load()))
