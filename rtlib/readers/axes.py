"""Which axis of an array is the time, which numbers the orbits, and which the coordinates."""

import re
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np

from .source import MAX_COORDINATES, Options

ROLES = {
    "orbit": r"orbit|traj(ector(y|ie))?|particle|member|seed|sample|ensemble|ic|run|reali[sz]ation",
    "time": r"time|t|step|iter(ation)?|obs",
    "coordinate": r"coord(inate)?|dim(ension)?|component|variable|var|state",
}


class Order(NamedTuple):
    """The axis that has each role, or None."""

    orbit: int | None
    time: int
    coordinate: int | None

    def sizes(self, shape: Sequence[int]) -> list[int]:
        return [1 if axis is None else shape[axis] for axis in self]

    def __str__(self) -> str:
        roles = sorted((axis, role) for role, axis in self._asdict().items() if axis is not None)
        return f'axes="{" ".join(role for _, role in roles)}"'


USUAL = {1: Order(None, 0, None), 2: Order(None, 0, 1), 3: Order(0, 1, 2)}

Reader: TypeAlias = Callable[[Order, slice, slice], np.ndarray]


def order_of(
    name: str, shape: Sequence[int], dims: Sequence[str], options: Options, read: Reader
) -> Order:
    """The order that `axes` gives, or else the array's own `dims`, or else the usual one."""
    if options.axes is not None:
        return stated_order(f"{name} {tuple(shape)}", options.axes, len(shape))

    roles = [_role(dim) for dim in dims]
    unnamed = [role for role in ("time", "coordinate", "orbit") if role not in roles]
    if roles.count(None) == 1:
        roles[roles.index(None)] = unnamed[0]
    if order := _order(roles, len(shape)):
        return order
    if len(shape) == 3:
        _check_usual_order(name, shape, read, options)
    elif len(shape) == 2 and shape[0] < shape[1] // 4:
        raise _ambiguous_axes(name, shape, Order(None, 1, 0))
    return USUAL[len(shape)]


def stated_order(name: str, axes: str | Sequence[str], dimensions: int) -> Order:
    roles = [_role(word) for word in role_words(axes)]
    if len(roles) == dimensions - 1:
        roles.append("coordinate")  # that of arrays which were stacked
    if None in roles or not (order := _order(roles, dimensions)):
        raise ValueError(
            f'axes must name each axis of {name} once, from "time", "orbit" and "coordinate", '
            f"not {axes!r}"
        )
    return order


def role_words(axes: str | Sequence[str]) -> list[str]:
    return axes.replace(",", " ").split() if isinstance(axes, str) else list(axes)


def _role(word: object) -> str | None:
    matches = (
        role for role, names in ROLES.items() if re.fullmatch(f"({names})s?", str(word), re.I)
    )
    return next(matches, None)


def _order(roles: Sequence[str | None], length: int) -> Order | None:
    places = {role: axis for axis, role in enumerate(roles) if role}
    if not len(roles) == len(places) == length or "time" not in places:
        return None
    return Order(places.get("orbit"), places["time"], places.get("coordinate"))


def _ambiguous_axes(name: str, shape: Sequence[int], likely: Order) -> ValueError:
    return ValueError(
        f"which axis of {name} {tuple(shape)} is the time? It looks like {likely}: pass that, "
        f"or {USUAL[len(shape)]} for the usual order"
    )


def _check_usual_order(name: str, shape: Sequence[int], read: Reader, options: Options) -> None:
    """Refuse the usual order of three axes, or warn, if another order is likelier.

    Along the true time axis, one point predicts the next. A prediction error below 0.25 counts as
    deterministic, and one above 0.5 as random. If that decides nothing, the time is expected to be
    the longest axis.
    """
    orders = [Order(*axes) for axes in permutations(range(3))]
    errors = {
        order: _prediction_error(read, order, shape)
        for order in orders
        if order.sizes(shape)[1] >= 8 and order.sizes(shape)[2] <= MAX_COORDINATES
    }
    usual, swapped = errors.get(USUAL[3], 1.0), errors.get(Order(1, 0, 2), 1.0)
    best = min(errors, key=errors.__getitem__, default=USUAL[3])
    if usual > 0.5 and errors.get(best, 1.0) < 0.25:
        raise _ambiguous_axes(name, shape, best)
    orbits, steps, width = shape
    coordinate, orbit, time = np.argsort(shape, kind="stable").tolist()
    rival = None
    if swapped < usual / 2:
        rival = Order(1, 0, 2)
    elif steps < width or steps < orbits and usual >= swapped / 2:
        rival = Order(orbit, time, coordinate)
    if rival and usual >= 0.25:
        raise _ambiguous_axes(name, shape, rival)

    if not rival and 1 < orbits <= width and usual > errors.get(Order(2, 1, 0), 1.0) / 2:
        rival = Order(2, 1, 0)
    if rival:
        options.warn(
            f"{name} {tuple(shape)} is read as {orbits} orbits of {steps} steps and {width} "
            f"coordinates. Pass {USUAL[3]} if that is right, or else {rival}"
        )


def _prediction_error(read: Reader, order: Order, shape: Sequence[int]) -> float:
    """The distance of nearest neighbours one step later, over that of two random points."""
    from scipy.spatial import KDTree

    orbits, steps, width = order.sizes(shape)
    count = min(orbits, 64)
    # Take the end, since orbits that start together stay together for a while.
    sample = read(order, slice(orbits - count, orbits), slice(max(0, steps - 4096 // count), steps))
    pairs = np.concatenate([sample[:, :-1], sample[:, 1:]], axis=2).reshape(-1, 2 * width)
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 16:
        return 1.0
    now, later = np.split(pairs / (pairs.std(axis=0) + 1e-300), 2, axis=1)
    neighbour = KDTree(now).query(now, [2])[1][:, 0]
    stranger = np.random.default_rng(0).permutation(len(now))
    near, far = (
        np.median(np.abs(later - later[other]).sum(axis=1)) for other in (neighbour, stranger)
    )
    return float((near + 1e-9) / (far + 1e-9))
