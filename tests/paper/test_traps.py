import numpy as np
import pytest

import rtlib as rt
from rtlib.paper import sampling, traps


def test_stays_agree_with_the_cycles_densities():
    system = rt.CoupledStandardMaps(beta=1e-2)
    cycles = rt.trapped(system, rt.Strip(0.1), traps.windows(1e-2)["in"], count=10)
    islands = sampling.in_islands(0.65, rt.Grid(64)), sampling.in_islands(0.6, rt.Grid(64))
    tau, first, second, both = np.transpose(traps.stays(system, cycles, *islands))
    assert tau.min() >= 500 and tau.max() <= 2000
    for share, island, axes in (first, islands[0], (0, 1)), (second, islands[1], (2, 3)):
        density = cycles.density(rt.Grid(64, axes=axes)).values
        assert share @ tau == pytest.approx(density[island].sum())
    assert (both <= np.minimum(first, second)).all() and (both > first + second - 1.000001).all()


def test_the_islands_are_what_a_chaotic_orbit_leaves_out():
    islands = sampling.in_islands(0.65, rt.Grid(200))
    density = rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e7, rt.Grid(200)).density.values
    assert (density == 0).mean() > 0.05
    assert islands[density == 0].all() and density[islands].sum() < 0.01 * density.sum()


def test_none_or_all_still_has_an_error():
    assert traps.mostly([0.9] * 96) == pytest.approx((0.98, 0.014))
    assert traps.mostly([0.5] * 96) == pytest.approx((0.02, 0.014))


def test_each_resonance_is_listed_once():
    assert traps.resonances((0.3, 0.45), (0.32, 0.44), order=3) == [
        (1, -1, 0),
        (0, 3, 1),
        (1, 2, 1),
        (2, 1, 1),
        (3, 0, 1),
    ]
