"""Poincaré recurrence statistics of volume-preserving maps. docs/interface.md lists it all."""

from .backward import partition, poincare_time
from .catalogue import ABCMap, CatMap, ChirikovMap, CoupledStandardMaps, FroeschleMap, StandardMap
from .checks import RecurrenceWarning
from .direct import density_snapshots, recurrences
from .grid import Grid
from .islands import find_islands
from .maps import Map
from .orbits import iterate, orbit
from .recorded import recurrences_in
from .results import load, merge
from .sets import Ball, Box, LagSet, Mask, Predicate, Strip
from .sine import cos2pi, sin2pi
from .splitting import deep_tail
from .version import __version__ as __version__

__all__ = [
    "ABCMap",
    "Ball",
    "Box",
    "CatMap",
    "ChirikovMap",
    "CoupledStandardMaps",
    "FroeschleMap",
    "Grid",
    "LagSet",
    "Map",
    "Mask",
    "Predicate",
    "RecurrenceWarning",
    "StandardMap",
    "Strip",
    "cos2pi",
    "deep_tail",
    "density_snapshots",
    "find_islands",
    "iterate",
    "load",
    "merge",
    "orbit",
    "partition",
    "poincare_time",
    "recurrences",
    "recurrences_in",
    "sin2pi",
]
