"""What the explorer shows: controls, and the map and the set that they make."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import NamedTuple, cast

import ipywidgets as widgets
import numpy as np

from ..systems.catalogue import CoupledStandardMaps, StandardMap
from ..systems.maps import Map
from ..systems.regions import Region
from ..systems.sets import Ball, Box, Mask, Predicate, Strip

LOOK = {"layout": {"width": "150px"}, "style": {"description_width": "initial"}}
SETS: dict[str, Callable[[float], Region]] = {
    "strip": Strip,
    "box": lambda size: Box((-size, size), (-size, size)),
    "ball": lambda size: Ball((0, 0), size),
}
SECOND_MAP = 0.003, 0.001  # where the slice of the 4D map crosses (x2, y2): in the chaotic sea


class Controlled(NamedTuple):
    """Some controls, and a function that makes a map or a set from their present values."""

    controls: list[widgets.ValueWidget]
    make: Callable


def paper_map(K: float, beta: float) -> Controlled:
    betas = [(f"{b:g}", b) for b in sorted({0.0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, beta})]
    kick = widgets.FloatText(K, step=0.01, description="K", **LOOK)
    coupling = widgets.Dropdown(options=betas, value=beta, description="β", **LOOK)

    def make() -> Map:
        if coupling.value:
            return CoupledStandardMaps((kick.value, 0.60), coupling.value)
        return StandardMap(kick.value)

    return Controlled([kick, coupling], make)


def paper_set(halfwidth: float) -> Controlled:
    shape = widgets.Dropdown(options=list(SETS), description="set", **LOOK)
    size = widgets.FloatText(halfwidth, step=0.01, description="size", **LOOK)

    def make() -> Region:
        if size.value >= (largest := 0.5**0.5 if shape.value == "ball" else 0.5):
            raise ValueError(f"a {shape.value} covers everything from the size {largest:.3g} on")
        return SETS[shape.value](size.value)

    return Controlled([shape, size], make)


def own_map(system: Map) -> Controlled:
    numbers = _controlled("", system.settings)
    return Controlled(numbers.controls, lambda: system.with_settings(numbers.make()))


def own_set(region: Region) -> Controlled:
    """A control for each length or position. A mask or a predicate has none."""
    if isinstance(region, Mask | Predicate) or not is_dataclass(region):
        return Controlled([], lambda: region)
    values = {field.name: getattr(region, field.name) for field in fields(region)}
    parts = _controlled("", {k: v for k, v in values.items() if k not in ("axis", "axes")})
    if isinstance(region, Box):
        return Controlled(parts.controls, lambda: Box(*parts.make()["sides"], axes=region.axes))
    return Controlled(parts.controls, lambda: replace(region, **parts.make()))


def _controlled(name: str, value: object) -> Controlled:
    """For a number, or for all the numbers in a dict, a sequence or a set."""
    if isinstance(value, Region):
        return own_set(value)
    if isinstance(value, dict):
        parts = {key: _controlled(key, item) for key, item in value.items()}
        return Controlled(
            list(_controls(*parts.values())), lambda: {k: p.make() for k, p in parts.items()}
        )
    if isinstance(value, tuple | np.ndarray):
        labels = getattr(value, "_fields", [f"{name}[{k}]" for k in range(len(value))])
        items = [_controlled(label, item) for label, item in zip(labels, value, strict=True)]
        collect = np.array if isinstance(value, np.ndarray) else getattr(value, "_make", tuple)
        return Controlled(list(_controls(*items)), lambda: collect([item.make() for item in items]))
    if isinstance(value, bool):
        box = widgets.Checkbox(value, description=name, **LOOK)
        return Controlled([box], lambda: box.value)
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        return Controlled([], lambda: value)

    # `k=2` may be a kick that will be 2.5 next, or the length of a loop, which must stay whole.
    field = widgets.FloatText(float(value), step=0.01, description=name, **LOOK)
    was_whole = isinstance(cast(object, value), int | np.integer)
    return Controlled(
        [field], lambda: int(field.value) if was_whole and field.value % 1 == 0 else field.value
    )


def _controls(*parts: Controlled) -> Iterator[widgets.ValueWidget]:
    return (control for part in parts for control in part.controls)
