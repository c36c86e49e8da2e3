"""What the constructors of maps, flows and sections have in common."""

import difflib
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import ParamSpec

from .. import checks

Arguments = ParamSpec("Arguments")


def constructor(init: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Make a map's `__init__` explain a stray keyword, and keep its warnings as `doubts`."""
    known, owner = list(inspect.signature(init).parameters), init.__qualname__.split(".")[0]

    @functools.wraps(init)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> None:
        if stray := {name: value for name, value in keywords.items() if name not in known}:
            raise ValueError(
                f"rt.{owner} has no argument {next(iter(stray))}=. {_advice(stray, known)}"
            )
        with checks.listening() as heard:
            init(*args, **keywords)
        vars(args[0])["_doubts"] = tuple(dict.fromkeys(heard))

    return checked


def _advice(stray: Mapping[str, object], known: Sequence[str]) -> str:
    """Where a keyword belongs, as for `rt.Map(step, 2, K=5)`."""
    first = next(iter(stray))
    if near := ["params"] if first == "args" else difflib.get_close_matches(first, known, 1, 0.7):
        return f"Did you mean {near[0]}=?"
    if first == "duration":  # which only rt.Map has
        return (
            "Its steps last as long as the flow takes. For another measure, such as a length, add "
            "a coordinate whose rate is that of the measure, and read it from "
            "`rt.escape(...).ends`; or divide the field by that rate"
        )
    items = ", ".join(f'"{name}": {value!r:.30}' for name, value in stray.items())
    return f"Pass the parameters of your function as params={{{items}}}"
