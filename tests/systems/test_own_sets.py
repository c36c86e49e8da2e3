"""Kinds of set that users and later releases add."""

from dataclasses import dataclass

import numpy as np

import rtlib as rt

CAT = rt.CatMap()


@dataclass(frozen=True)
class Discs(rt.Region):
    centres: tuple
    within: tuple = ()

    def holds(self, point, domain):
        near = (np.hypot(point[0] - x, point[1] - y) < 0.2 for x, y in self.centres)
        return any(near) and all(region.holds(point, domain) for region in self.within)


def test_nested_fields_come_back_from_a_file(tmp_path):
    region = Discs(tuple(map(tuple, np.array([[0, 0], [1, 1]]))), (rt.Strip(0.1),))
    rt.recurrences(CAT, region | rt.Strip(0.01), 1e5).save(tmp_path / "run.nc")
    loaded = rt.load(tmp_path / "run.nc").region
    assert loaded == region | rt.Strip(0.01) and hash(loaded.left) == hash(region)


def test_a_new_built_in_set_is_known_by_what_it_computes(tmp_path):
    def below(height):
        @dataclass(frozen=True)
        class Below(rt.Region):
            __module__ = "rtlib.systems.sets"

            def holds(self, point, domain):
                return point[1] < height

        return Below()

    low, high = (rt.recurrences(CAT, below(h), 1e5, checkpoint=tmp_path) for h in (0.1, 0.5))
    assert low.mean > 2 * high.mean
