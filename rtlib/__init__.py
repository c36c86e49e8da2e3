"""Poincaré recurrence statistics. docs/reference/interface.md lists the public names."""

from .checks import RecurrenceWarning
from .compiler import cos2pi, sin2pi
from .methods.direct import density_snapshots, recurrences
from .methods.emptying import Emptying, predict_emptying
from .methods.first_passage.escape import Escape, escape
from .methods.first_passage.exact import partition, poincare_time
from .methods.first_passage.level_sets import LevelSets, level_sets
from .methods.islands import find_islands
from .methods.loading import load, merge
from .methods.orbits import iterate, orbit
from .methods.recorded import recurrences_in
from .methods.returns import returns
from .methods.splitting import Tail, deep_tail
from .methods.trapped import Cycles, trapped
from .results.estimate import Estimate
from .results.run import Run
from .results.survival import Survival
from .systems.catalogue import (
    ABCMap,
    CatMap,
    ChirikovMap,
    CoupledStandardMaps,
    FroeschleMap,
    StandardMap,
)
from .systems.flows.flow import Flow
from .systems.flows.section import Section
from .systems.grid import Grid
from .systems.maps import Map
from .systems.regions import LagSet, Region
from .systems.sets import Ball, Box, Mask, Predicate, Strip
from .version import __version__ as __version__

__all__ = [
    "ABCMap",
    "Ball",
    "Box",
    "CatMap",
    "ChirikovMap",
    "CoupledStandardMaps",
    "Cycles",
    "Emptying",
    "Escape",
    "Estimate",
    "Flow",
    "FroeschleMap",
    "Grid",
    "LagSet",
    "LevelSets",
    "Map",
    "Mask",
    "Predicate",
    "RecurrenceWarning",
    "Region",
    "Run",
    "Section",
    "StandardMap",
    "Strip",
    "Survival",
    "Tail",
    "cos2pi",
    "deep_tail",
    "density_snapshots",
    "escape",
    "find_islands",
    "iterate",
    "level_sets",
    "load",
    "merge",
    "orbit",
    "partition",
    "poincare_time",
    "predict_emptying",
    "recurrences",
    "recurrences_in",
    "returns",
    "sin2pi",
    "trapped",
]
