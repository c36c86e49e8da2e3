"""Range analysis: bounds on the size of each value show which run-time checks are needless."""

import math
from collections.abc import Callable, Sequence

from .elementary import HUGE
from .symbols import Symbol
from .tape import record

# A limit on the size of the result, from limits on the arguments that are all finite.
LIMITS: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("add", "sub"), lambda a, b: a + b),
    **dict.fromkeys(("neg", "abs", "floor", "ceil", "trunc", "rint"), lambda a: a + 1),
    **dict.fromkeys(("sin", "cos", "sin_of_turns", "cos_of_turns", "tanh"), lambda a: 1.0),
    **dict.fromkeys(("sin2pi", "cos2pi"), lambda a: 1.0 if a < HUGE else math.inf),
    **dict.fromkeys(("at_most", "at_least", "copysign"), max),
    "mul": lambda a, b: a * b,
    "fma": lambda a, b, c: a * b + c,
    "fraction": lambda a: 1.0,
    "modulo": lambda x, modulus, reciprocal: modulus,
}


def eliminate_range_checks(
    outputs: Sequence[Symbol], sizes: Sequence[float]
) -> tuple[list[Symbol], bool]:
    """Simplify `outputs`, given that |input k| ≤ sizes[k]. Also say whether all are finite."""
    tape = record(outputs)
    symbols: list[Symbol] = []
    limits: list[float] = []  # inf where the value may be infinite or NaN
    for op, places, kind, value in tape.instructions:
        args, known = [symbols[place] for place in places], [limits[place] for place in places]
        limit = math.inf
        if op == "input" and isinstance(value, int) and value < len(sizes):
            limit = sizes[value]
        elif op == "constant" and isinstance(value, float):
            limit = abs(value)
        elif op in ("uniform", "normal"):
            limit = 9.0  # a normal draw reaches 8.5
        elif op == "select":
            limit = max(known[1:])
        elif op == "div" and args[1].number:
            limit = known[0] / known[1]
        elif op in LIMITS and max(known) < math.inf:
            limit = LIMITS[op](*known)
        limits.append(limit if limit < 1e300 else math.inf)

        has_check = op in ("sin", "cos", "sin_of_turns", "modulo")
        if has_check and known[0] * (known[2] if op == "modulo" else 1) < HUGE:
            op = f"small_{op}"
        symbols.append(Symbol(op, args, kind, value))
    finite = all(limits[place] < math.inf for place in tape.outputs)
    return [symbols[place] for place in tape.outputs], finite
