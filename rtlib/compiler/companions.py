"""A second function that comes with a main one, and may or may not take its parameters."""

from collections.abc import Callable

import numpy as np

from .intake.conventions import argument_names
from .intake.functions import Function
from .routes import compile_function
from .rules import Rule


def compile_companion(
    role: str,
    function: Callable[..., object],
    main: Rule,
    points: np.ndarray,
    outputs: int,
    is_like_main: bool = False,
) -> Rule:
    """Compile the function, which is tried at `points`, with the parameters that it asks for.

    It gets none if the coordinates fill all its arguments. `is_like_main` says that users are told
    to write it like the main function.
    """
    errors: list[ValueError] = []

    def compiled_with(params: object) -> Rule | None:
        try:
            frozen = Function(role, function, params, outputs)
            frozen.likely = main.convention._replace(time=None)
            rule = compile_function(frozen, points, points.shape[1])
        except ValueError as error:
            errors.append(error)
            return None
        if rule.noisy:
            raise ValueError(f"{rule} draws random numbers: draw them in a step, as a coordinate")
        return rule

    without_params = compiled_with(())
    if not callable(function):
        raise errors[0]
    names = argument_names(function)
    has_same_names = names == argument_names(main.function.frozen)
    if without_params and not has_same_names and not _has_spare_arguments(without_params):
        return without_params

    if has_same_names or is_like_main:
        choices = _all_params(main) + _params_among(names, main)
    elif without_params:  # its defaults have other names, such as an energy, and are its own
        choices = _params_among(names, main)
    else:
        choices = _params_among(names, main) + _all_params(main)
    if rule := next(filter(None, map(compiled_with, choices)), without_params):
        return rule
    raise errors[-1]


def _has_spare_arguments(rule: Rule) -> bool:
    for_the_state = rule.dim if rule.convention.state == "spread" else 1
    return len(argument_names(rule.function.frozen)) != for_the_state


def _all_params(main: Rule) -> list[object]:
    """This and the next give a list of one choice, or of none."""
    function = main.function
    return [function.params_object or function.params] if len(function.params) else []


def _params_among(names: list[str], main: Rule) -> list[object]:
    named = main.named_params()
    shared = {name: named[name] for name in names[1:] if name in named}
    return [shared] if shared else []
