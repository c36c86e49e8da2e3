"""What every recurrence-set is, and how sets combine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import reduce
from itertools import product, repeat
from operator import and_, or_
from typing import ClassVar, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..compiler import Program, trace
from ..compiler.ops import Operand, Symbol, Untraceable, flag, input_symbol, is_flag, real
from .domain import Corners, Domain

# Files know these sets by their fields alone, so what their `holds` computes must never change.
FIXED_KINDS = "Box Strip Ball Mask Predicate Union Intersection Complement LagSet".split()  # noqa: SIM905
MAX_SETS = 200  # watched by one call, or combined into one set; compile time grows with them

Point: TypeAlias = Sequence[Symbol]
SetDescription: TypeAlias = dict[str, object]


class HasDomain(Protocol):
    @property
    def domain(self) -> Domain: ...


class Region:
    """A set of points: the base of `Strip`, `Box` and the others. Combine them with | & - ~.

    A new kind of set is a frozen dataclass with the method `holds`. Its fields are numbers, other
    sets, or tuples of these, which is how files tell one set from another. To draw starts from a
    small set, give it `hulls` too.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Diagonal(rt.Region):
    ...     halfwidth: float
    ...
    ...     def holds(self, point, domain):
    ...         return abs(domain.separation(point[0], point[1], axis=0)) < self.halfwidth
    >>> Diagonal(0.1).contains([(0.02, 0.97), (0.5, 0.7)]).tolist()
    [True, False]
    """

    _kinds: ClassVar[dict[str, type[Region]]] = {}

    def __init_subclass__(cls) -> None:
        # In a notebook the latest definition counts, but none may replace one of ours.
        earlier = Region._kinds.get(cls.__name__)
        if earlier is None or not _is_built_in(earlier):
            Region._kinds[cls.__name__] = cls

    def holds(self, point: Point, domain: Domain) -> Operand:
        """Whether the point is in the set. This is called on symbols, to be compiled.

        Args:
            point: The coordinates, already wrapped. They are symbols that act like floats:
                use arithmetic, comparisons, `if` and numpy's functions, but not `math`'s.
            domain: Has `low`, `high` and `period` (0 if there is none) for each coordinate. A
                set that may cross the seam should measure with `domain.separation`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method holds(point, domain)")

    def hulls(self, domain: Domain) -> list[Corners]:
        """Boxes that together cover the set. To draw starts from a tiny set, or on an unbounded
        map, override this with `return rt.Box(...).hulls(domain)`.
        """
        return [domain.corners]

    def contains(self, points: ArrayLike, system: HasDomain | Domain | None = None) -> np.ndarray:
        """Which of the points lie in the set.

        Args:
            points: An array shaped (..., dim).
            system: The map whose ranges apply; by default they are the unit torus.

        >>> rt.Strip(0.1).contains([(0.95, 0.5), (0.5, 0.5)]).tolist()
        [True, False]
        """
        points = np.asarray(points, float)
        domain = system or Domain.of(points.shape[-1])
        domain = domain if isinstance(domain, Domain) else domain.domain
        if points.shape[-1] != domain.dim:
            raise ValueError(f"points must have {domain.dim} coordinates, not {points.shape[-1]}")
        point = [input_symbol(axis) for axis in range(domain.dim)]
        program = Program([real(membership(self, point, domain))])
        inside = program.apply(domain.wrap(points).reshape(-1, domain.dim)) > 0
        return inside.reshape(points.shape[:-1])

    def describe(self, domain: Domain | None = None) -> SetDescription:
        """The set as plain data, from which `restore` makes it again."""
        if not is_dataclass(self):
            raise ValueError(f"{type(self).__name__} must be a dataclass: see help(rt.Region)")
        described: SetDescription = {"kind": type(self).__name__}
        for field in fields(self):
            if field.name in ("kind", "meaning", "details"):
                raise ValueError(
                    f"files use the name `{field.name}`: call that field something else"
                )
            described[field.name] = _described(getattr(self, field.name), domain)
        return described | self._own_digest("meaning", domain)

    def _own_digest(self, key: str, domain: Domain | None) -> SetDescription:
        """A digest of what a user's own class computes: an edit to `holds` makes it another set."""
        if domain is None or _is_built_in(type(self)):
            return {}
        point = [input_symbol(axis) for axis in range(domain.dim)]
        return {key: membership(self, point, domain).key.hex()[:16]}

    @classmethod
    def from_fields(cls, values: Mapping[str, object]) -> Region:
        return cls(**values)

    def leaves(self) -> list[Region]:
        """The simple sets that this one is made of."""
        found, waiting = [], [self]
        while waiting:
            region = waiting.pop()
            parts = [value for value in vars(region).values() if isinstance(value, Region)]
            waiting += parts
            found += [] if parts else [region]
        return found

    def __or__(self, other: Region) -> Region:
        return Union(self, other) if isinstance(other, Region) else NotImplemented

    def __and__(self, other: Region) -> Region:
        return Intersection(self, other) if isinstance(other, Region) else NotImplemented

    def __sub__(self, other: Region) -> Region:
        return self & ~other

    def __invert__(self) -> Region:
        return Complement(self)


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("rtlib.") and kind.__name__ in FIXED_KINDS


def _described(value: object, domain: Domain | None) -> object:
    """A field of a set, as plain data."""
    if isinstance(value, Region):
        return value.describe(domain)
    if isinstance(value, tuple | list):
        return tuple(_described(item, domain) for item in value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _restored(value: object) -> object:
    if isinstance(value, dict) and "kind" in value:
        return restore(value)
    return tuple(map(_restored, value)) if isinstance(value, tuple | list) else value


def membership(region: Region, point: Point, domain: Domain) -> Symbol:
    """The symbol for "the point is in the set": `region.holds`, with its branches traced."""
    if type(region) in (Union, Intersection):  # no branches; and deep nesting needs a short stack
        return flag(region.holds(point, domain))
    try:
        (inside,) = trace(lambda: [region.holds(point, domain)])
    except (TypeError, Untraceable) as error:
        raise ValueError(
            f"{type(region).__name__}.holds cannot be compiled: {error}. Use numpy's functions "
            "in place of math's, or write the set as an rt.Predicate, which takes any code"
        ) from error
    if not is_flag(inside):
        raise ValueError(f"{type(region).__name__}.holds must return a comparison, True or False")
    return flag(inside)


@dataclass(frozen=True, repr=False)
class _Pair(Region):
    left: Region
    right: Region

    def __post_init__(self) -> None:
        if len(self.leaves()) > MAX_SETS:
            raise ValueError(
                f"a set can be made of at most {MAX_SETS} others: use an rt.Mask, or an "
                "rt.Predicate with a loop"
            )

    def _operands(self) -> list[Region]:
        """Flatten a | b | c into a list. A long chain would be too deep for recursion."""
        found: list[Region] = []
        waiting: list[Region] = [self]
        while waiting:
            region = waiting.pop()
            if isinstance(region, type(self)):
                waiting += [region.right, region.left]
            else:
                found.append(region)
        return found


class Union(_Pair):
    def __repr__(self) -> str:
        return f"({' | '.join(map(repr, self._operands()))})"

    def holds(self, point: Point, domain: Domain) -> Symbol:
        return reduce(or_, map(membership, self._operands(), repeat(point), repeat(domain)))

    def hulls(self, domain: Domain) -> list[Corners]:
        return self.left.hulls(domain) + self.right.hulls(domain)


class Intersection(_Pair):
    def __repr__(self) -> str:
        return f"({' & '.join(map(repr, self._operands()))})"

    def holds(self, point: Point, domain: Domain) -> Symbol:
        return reduce(and_, map(membership, self._operands(), repeat(point), repeat(domain)))

    def hulls(self, domain: Domain) -> list[Corners]:
        covers = self.left.hulls(domain), self.right.hulls(domain)
        return min(covers, key=lambda cover: sum(np.prod(high - low) for low, high in cover))


@dataclass(frozen=True)
class Complement(Region):
    region: Region

    def __repr__(self) -> str:
        return f"~{self.region}"

    def holds(self, point: Point, domain: Domain) -> Symbol:
        return ~membership(self.region, point, domain)


@dataclass(frozen=True)
class LagSet(Region):
    """The exact lag-set: a set and its first images, which is "Poincaré time ≤ lag".

    It depends on an orbit's past, so it cannot be combined with other sets.

    Args:
        region: The set.
        lag: How many images are added to it.

    >>> run = rt.recurrences(rt.StandardMap(), rt.LagSet(rt.Strip(0.1), 5), 1e6)
    >>> run.residence.survival(6) == 1
    np.True_
    """

    region: Region
    lag: int

    def __post_init__(self) -> None:
        vars(self).update(lag=checks.whole("lag", self.lag, 0))

    def holds(self, point: Point, domain: Domain) -> Symbol:
        raise ValueError(
            "an exact LagSet depends on an orbit's past, so it cannot be combined with other "
            "sets or tested at a point: use a grid lag-set, or rt.poincare_time"
        )


def overhangs(region: Region, domain: Domain, axes: Sequence[int]) -> list[str]:
    """A warning, if the set hangs over an edge of one of these coordinates and is wrapped."""
    if not axes:
        return []
    for leaf in region.leaves():
        for (low, high), axis in product(leaf.hulls(domain), axes):
            if low[axis] < domain.low[axis] or high[axis] > domain.high[axis]:
                return [
                    f"{leaf} hangs over an edge of coordinate {axis}, and is wrapped round to the "
                    "other, since coordinates are periodic by default. Pass periodic=True if "
                    "that is meant, or else periodic=False"
                ]
    return []


def without_lag(region: Region) -> Region:
    """The set that the kernel tests. The lag is applied to its answers."""
    if not isinstance(region, Region):
        raise ValueError(f"region must be a set such as rt.Strip(0.1), not {region!r}")
    return without_lag(region.region) if isinstance(region, LagSet) else region


def lag_of(region: Region) -> int:
    return region.lag + lag_of(region.region) if isinstance(region, LagSet) else 0


def as_list(
    region: Region | Sequence[Region], name: str = "region", least: int = 1
) -> list[Region]:
    regions = list(region) if isinstance(region, list | tuple) else [region]
    if not least <= len(regions) <= MAX_SETS:
        raise ValueError(
            f"{name} must be a set, or a list of {least} to {MAX_SETS} sets, not {len(regions)}"
        )
    for each in regions:
        if not isinstance(each, Region):
            raise ValueError(f"{name} must be a set such as rt.Strip(0.1), not {each!r}")
    return regions  # type: ignore[return-value]


def restore(described: Mapping[str, object]) -> Region:
    """The inverse of `describe`. A file holds no code, so a predicate does not come back."""
    values = dict(described)
    kind = str(values.pop("kind"))
    values.pop("meaning", None)
    values.pop("details", None)
    if kind not in Region._kinds:
        raise ValueError(f"a file keeps no code, and no set of the kind {kind} is defined here")
    return Region._kinds[kind].from_fields({k: _restored(v) for k, v in values.items()})
