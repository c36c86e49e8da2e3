"""A program that uses each name which release 1.2.0 added. It must pass unchanged for ever."""

import importlib
import inspect
import json
import math
from functools import reduce
from pathlib import Path

import numpy as np
import pandas
import pytest

import rtlib as rt

SIGNATURES = json.loads((Path(__file__).parents[1] / "data/1.2.0/signatures.json").read_text())
MAP, B = rt.StandardMap(), rt.Strip(0.1)


def test_every_released_argument_keeps_its_place_and_its_default():
    """signatures.json has the documented names, and the others that the notebooks use."""
    for name, released in SIGNATURES.items():
        module, path = name.split(":")
        thing = reduce(getattr, path.split("."), importlib.import_module(module))
        if released is None:  # a constant or a property
            continue
        now = [
            str(each.replace(annotation=each.empty)) + " keyword" * (each.kind is each.KEYWORD_ONLY)
            for each in inspect.signature(thing).parameters.values()
        ]
        by_position = [
            each for each in released if not each.endswith(" keyword") and "**" not in each
        ]
        assert now[: len(by_position)] == by_position and set(released) <= set(now), name


def test_a_map_with_a_duration():
    def cat(q, p):
        return 2 * q + p, q + p

    system = rt.Map(cat, duration=lambda q, p: 0.5)
    assert tuple(system.coordinates) == ("q", "p")
    counted, timed = (rt.recurrences(system, B, 1e5, clock=clock) for clock in ("steps", "time"))
    assert timed.mean == pytest.approx(counted.mean / 2, rel=1e-3)
    table = rt.returns(system, B, 100, (0.003, 0.001), clock="time")
    assert np.allclose(table.tau, rt.returns(system, B, 100, (0.003, 0.001)).tau / 2)


def test_a_section_and_the_ends_of_an_escape():
    def oscillators(x, u, y, v, omega):
        return u, -x, v, -(omega**2) * y

    def lift(y, v, omega):
        return 0, np.sqrt(1 - v**2 - (omega * y) ** 2), y, v

    section = rt.Section(
        field=oscillators, dim=4, params=0.25, surface=lambda state: state[0], direction=1,
        keep=(2, 3), lift=lift, ranges=[(-4, 4), (-1, 1)], periodic=False, accuracy=1e-10,
        max_time=100,
    )  # fmt: skip
    assert isinstance(section, rt.Map) and section.dim == 2
    assert rt.iterate(section, (1, 0)) == pytest.approx([0, -0.25], abs=1e-8)  # a quarter turn
    out = rt.escape(section, rt.Ball((-1, 0), 0.1), [(1, 0)], limit=100, clock="time")
    assert out.times == pytest.approx([4 * math.pi])
    assert np.allclose(out.ends, [[-1, 0]], atol=1e-7)


def test_every_method_takes_the_clock_of_steps():
    steps = {"clock": "steps"}
    assert rt.level_sets(rt.CatMap(), B, 100, 1e4, **steps).orbits == 1e4
    assert len(rt.trapped(MAP, B, (100, 1000), 2, **steps)) == 2
    assert (rt.poincare_time(MAP, B, rt.Grid(10), 100, **steps) == 1).sum() == 16
    assert rt.deep_tail(MAP, B, 300, replicas=4, population=1, steps=2e7, **steps).horizon >= 300


def test_dates_in_a_given_format(tmp_path):
    points = rt.orbit(MAP, (0.003, 0.001), 300)
    days = pandas.date_range("2020-01-01", periods=300).strftime("%d/%m/%Y")
    table = pandas.DataFrame({"day": days, "x": points[:, 0], "y": points[:, 1]})
    table.to_csv(path := tmp_path / "days.csv", index=False)
    options = {"step_column": "day", "date_format": "%d/%m/%Y", "periodic": True, "clock": "steps"}
    assert rt.recurrences_in(path, B, **options).cycles == len(rt.returns(points, B, periodic=True))
