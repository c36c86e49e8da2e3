"""A second function that comes with a step or a field, and may or may not take its parameters."""

from collections.abc import Callable

import numpy as np

from .intake.conventions import argument_names
from .intake.functions import Function
from .routes import compile_function
from .rules import Rule


def compile_companion(
    role: str, function: Callable[..., object], main: Rule, points: np.ndarray, outputs: int
) -> Rule:
    """Compile a duration, a surface or a lift, which is tried at `points`.

    If the coordinates fill all its arguments, it gets no parameters. Otherwise it gets those that
    it names as `main` does, or else all of them.
    """
    dim, errors = points.shape[1], []

    def compiled_with(params: object) -> Rule | None:
        try:
            frozen = Function(role, function, params, outputs)
            frozen.likely = main.convention._replace(time=None)
            rule = compile_function(frozen, points, dim)
        except ValueError as error:
            errors.append(error)
            return None
        if rule.noisy:
            raise ValueError(f"{rule} draws random numbers: draw them in a step, as a coordinate")
        return rule

    bare = compiled_with(())
    if not callable(function):
        raise errors[0]
    names, named = argument_names(function), main.named_params()
    is_like_main = names == argument_names(main.function.frozen)
    is_filled = bare and len(names) == (dim if bare.convention.state == "spread" else 1)
    if bare and is_filled and not is_like_main:
        return bare

    shared = {name: named[name] for name in names[1:] if name in named}
    by_name: list[object] = [shared] if shared else []
    whole = (
        [main.function.params_object or main.function.params] if len(main.function.params) else []
    )
    if is_like_main or role == "duration":  # it is written like the step
        choices = [*whole, *by_name]
    else:  # a default that has another name, such as an energy, is no parameter of the field
        choices = by_name if bare else [*by_name, *whole]
    for params in choices:
        if rule := compiled_with(params):
            return rule
    if bare:
        return bare
    raise errors[-1]
