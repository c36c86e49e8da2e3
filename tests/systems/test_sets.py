import json
import pickle
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np
import pytest

import rtlib as rt
from rtlib.systems.regions import restore

POINTS = np.random.default_rng(0).random((20_000, 4))
X, Y, U, V = POINTS.T
CELLS = np.random.default_rng(1).random((8, 4)) < 0.5


def gap(a, b):
    return np.minimum(abs(a - b), 1 - abs(a - b))


CASES = [
    (rt.Strip(0.1), gap(X, 0) < 0.1),
    (rt.Strip(0.2, centre=0.9, axis=3), gap(V, 0.9) < 0.2),
    (rt.Box((0.2, 0.3), (0.4, 0.5)), (gap(X, 0.25) < 0.05) & (gap(Y, 0.45) < 0.05)),
    (rt.Box((-0.1, 0.3), (0, 1)), gap(X, 0.1) < 0.2),
    (rt.Box((0.5, 1), (0.9, 1.2)), (X >= 0.5) & (gap(Y, 0.05) < 0.15)),
    (rt.Ball((0.9, 0.1), 0.3, axes=(2, 0)), np.hypot(gap(U, 0.9), gap(X, 0.1)) < 0.3),
    (
        rt.Mask(rt.Grid((8, 4), y=(0, 0.5), axes=(1, 2)), CELLS),
        CELLS[(Y * 8).astype(int), (U * 8).astype(int) % 4] & (U < 0.5),
    ),
    (rt.Strip(0.1) | rt.Strip(0.2, axis=3), (gap(X, 0) < 0.1) | (gap(V, 0) < 0.2)),
    (rt.Strip(0.3) - rt.Strip(0.1), gap(gap(X, 0), 0.2) < 0.1),
]


@pytest.mark.parametrize(("region", "expected"), CASES)
def test_membership_also_after_storage(region, expected):
    np.testing.assert_array_equal(region.contains(POINTS), expected)
    again = restore(json.loads(json.dumps(region.describe())))
    np.testing.assert_array_equal(again.contains(POINTS), expected)


def test_a_strip_is_open():
    assert rt.Strip(0.25).contains([[0.25], [0.75], [0.0], [-0.2]]).tolist() == [0, 0, 1, 1]


def test_a_predicate_counts_like_the_set_that_it_spells():
    spelt = rt.Predicate(lambda s: s[0] < 0.1 or s[0] > 0.9)
    a, b, c = rt.recurrences(rt.StandardMap(), [rt.Strip(0.1), spelt, ~spelt], 1e6)
    assert a.histogram.equals(b.histogram)
    np.testing.assert_array_equal(a.histogram.recurrences, c.histogram.residences)
    with pytest.raises(ValueError, match="must return True or False"):
        rt.Predicate(lambda s: s[0]).contains(POINTS)


@pytest.mark.parametrize("width", [0.1, 0.3])
@pytest.mark.parametrize("system", [rt.StandardMap(), rt.CoupledStandardMaps()])
def test_volumes_of_a_strip(system, width):
    side = 2 * width
    expected = {"departure": side * (1 - side), "arrival": side * (1 - side)}
    expected |= {"residence": side**2, "recurrence": (1 - side) ** 2}
    assert rt.partition(system, rt.Strip(width), rt.Grid(100)).volumes == pytest.approx(expected)


def test_departure_is_the_image_of_what_leaves():
    found = rt.partition(rt.StandardMap(), rt.Strip(0.1), rt.Grid(10))
    named = [
        found.names[found.parts.sel(x=x, y=y, method="nearest").item()]
        for x, y in [(0.5, 0), (0, 0.5), (0, 0)]
    ]
    assert named == ["departure", "arrival", "residence"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rt.Strip(0), "halfwidth must be positive"),
        (lambda: rt.Strip(0.5), "covers everything"),
        (lambda: rt.Strip(0.1) - rt.Strip(0.2), "is empty"),
        (lambda: rt.Strip(0.1, axis=2), "coordinate 2"),
        (lambda: rt.Box((0.3, 0.2)), "low < high"),
        (lambda: rt.Ball((0, 0), 0.1, axes=(1, 1)), "different coordinates"),
        (lambda: rt.LagSet(rt.Strip(0.1), 2) | rt.Strip(0.2), "cannot be combined"),
        (lambda: 0.1, "must be a set"),
    ],
)
@pytest.mark.slow
def test_a_useless_set_is_refused_before_the_run(make, message):
    with pytest.raises(ValueError, match=message):
        rt.recurrences(rt.StandardMap(), make(), 1e17)


def test_a_tiny_set_is_not_taken_for_an_empty_one():
    with pytest.warns(rt.RecurrenceWarning, match="never reached|no cycle"):
        assert rt.recurrences(rt.StandardMap(), rt.Box((0.3, 0.3 + 1e-9)), 1e3).cycles == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": -1}, "steps"),
        ({"steps": 1.5}, "steps"),
        ({"steps": 1e19}, "steps"),
        ({"steps": float("nan")}, "steps"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"grid": 100}, "grid"),
        ({"grid": rt.Grid(46_000), "workers": 16}, "grid .* too large"),
        ({"grid": rt.Grid(5, x=(0, 2))}, "wider than"),
        ({"starts": [(0.1, 0.2)] * 2}, "a point twice"),
        ({"starts": (0.1, 0.2, 0.3)}, "starts must have 2"),
        ({"starts": (0.1, float("nan"))}, "no start is a state"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        rt.recurrences(rt.StandardMap(), rt.Strip(0.1), **{"steps": 1e17} | options)


@pytest.mark.slow
def test_a_hundred_sets_in_a_pass_and_in_a_union():
    balls = [rt.Ball((0.3, 0.3), r) for r in np.linspace(0.05, 0.2, 100)]
    runs = rt.recurrences(rt.CatMap(), balls, 1e6)
    for union in reduce(or_, balls), reduce(lambda a, b: b | a, balls):
        assert rt.recurrences(rt.CatMap(), union, 1e6).histogram.equals(runs[-1].histogram)
    assert runs[37].histogram.equals(rt.recurrences(rt.CatMap(), balls[37], 1e6).histogram)


def test_the_limit_on_sets(tmp_path):
    strips = [rt.Strip(1e-3, centre) for centre in np.linspace(0, 0.9, 201)]
    largest = pickle.loads(pickle.dumps(reduce(or_, strips[:200])))
    rt.recurrences(rt.CatMap(), largest, 1e5, checkpoint=tmp_path / "run.nc")
    assert rt.load(tmp_path / "run.nc").region == largest
    with pytest.raises(ValueError, match="at most 200"):
        largest | strips[200]
    with pytest.raises(ValueError, match="1 to 200 sets, not 201"):
        rt.recurrences(rt.CatMap(), strips, 1e17)


@dataclass(frozen=True)
class Wedge(rt.Region):
    slopes: tuple[float, float]

    def holds(self, point, domain):
        return self.slopes[0] < np.tan(np.arctan2(point[1], point[0])) < self.slopes[1]


def test_a_new_kind_of_set_needs_one_method(tmp_path):
    wedge = Wedge((0.5, 1.0))
    np.testing.assert_array_equal(wedge.contains(POINTS), (Y > X / 2) & (Y < X))
    run = rt.recurrences(rt.CatMap(), wedge, 1e6, starts=wedge, checkpoint=tmp_path / "run.nc")
    assert run.visit_to_visit.mean == pytest.approx(4, rel=0.01)
    assert rt.load(tmp_path / "run.nc").region == wedge
    with pytest.raises(ValueError, match="other parameters.*slopes"):
        rt.recurrences(
            rt.CatMap(), Wedge((0, 1)), 1e6, starts=wedge, checkpoint=tmp_path / "run.nc"
        )


def test_an_edit_to_a_new_kind_of_set_makes_it_another(tmp_path):
    def defined(formula):
        @dataclass(frozen=True)
        class Left(rt.Region):
            def holds(self, point, domain):
                return formula(point[0])

        return Left()

    rt.recurrences(rt.CatMap(), defined(lambda x: x < 0.1), 1e5, checkpoint=tmp_path / "a.nc")
    with pytest.raises(ValueError, match="other parameters.*meaning"):
        rt.recurrences(rt.CatMap(), defined(lambda x: x < 0.4), 1e5, checkpoint=tmp_path / "a.nc")
    for mistake in (lambda x: x - 0.1), (lambda x: None):
        with pytest.raises(ValueError, match="must return a comparison"):
            defined(mistake).contains(POINTS)
