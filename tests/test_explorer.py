from collections import namedtuple

import fields
import naive
import numpy as np
import pytest

import rtlib as rt
from rtlib.explorer import Explorer, subjects

SMALL = {"cells": 20, "limit": 100, "steps": 1e5}
Kick = namedtuple("Kick", "k")


def kicked(x, y, k):
    y = y + k * np.sin(2 * np.pi * x)
    return x + y, y


def turn(controls, label, value):
    (control,) = (control for control in controls if control.description == label)
    control.value = value


def messages(explorer):
    beside = explorer._controls.messages
    return {control.description: text.value for control, text in beside.items() if text.value}


@pytest.mark.parametrize(
    ("step", "params", "label"),
    [
        (kicked, 1, "k"),
        (kicked, {"k": 1.0}, "k"),
        (lambda x, y, k=1.0: kicked(x, y, k), (), "k"),
        (lambda u, p: kicked(*u, p[1]), (5.0, 1.0), "params[1]"),
        (lambda u, p: kicked(*u, p[0, 1]), np.ones((2, 2)), "params[0][1]"),
        (lambda u, p: kicked(*u, p["k"]), {"k": 1.0}, "k"),
        (lambda u, p: kicked(*u, p.k), Kick(1.0), "k"),
    ],
)
def test_a_parameter_has_a_control_however_it_was_passed(step, params, label):
    controlled = subjects.own_map(rt.Map(step, 2, params))
    turn(controlled.controls, label, 0.25)
    np.testing.assert_allclose(rt.iterate(controlled.make(), (0.25, 0.125)), (0.625, 0.375))


def test_built_in_maps_and_flows_have_controls():
    controlled = subjects.own_map(rt.CoupledStandardMaps())
    turn(controlled.controls, "K[1]", 1.5)
    assert controlled.make().describe() == rt.CoupledStandardMaps((0.65, 1.5)).describe()
    assert repr(subjects.own_map(rt.CatMap()).make()) == "CatMap()"

    controlled = subjects.own_map(rt.Flow(lambda x, y, speed: (speed, 0.0), 2, 1.0, dt=0.25))
    turn(controlled.controls, "speed", 2)
    np.testing.assert_allclose(rt.iterate(controlled.make(), (0.1, 0.1)), (0.6, 0.1))


def test_a_set_has_a_control_for_each_length():
    rest = rt.Predicate(lambda s: s[0] > 0.9)
    controlled = subjects.own_set(rt.Box((0, 0.1), axes=1) | ~rt.Ball((0.5, 0.5), 0.4) & rest)
    turn(controlled.controls, "sides[0][1]", 0.2)
    turn(controlled.controls, "radius", 0.3)
    assert controlled.make() == rt.Box((0, 0.2), axes=1) | ~rt.Ball((0.5, 0.5), 0.3) & rest


def test_the_explorer_follows_its_controls_and_survives_a_bad_value():
    def back(x, y, k):
        return x - y, y - k * np.sin(2 * np.pi * (x - y))

    region = rt.LagSet(rt.Strip(0.1), 2)
    explorer = Explorer(system=rt.Map(kicked, 2, 0.5, back), region=region, **SMALL)
    turn(explorer._controls.messages, "k", 0.7)
    turn(explorer._controls.messages, "halfwidth", -1)
    assert list(messages(explorer)) == ["halfwidth"]
    assert "must be positive" in messages(explorer)["halfwidth"]
    system = rt.Map(kicked, 2, 0.7, back)
    assert naive.same_bits(explorer.run, rt.recurrences(system, region, 1e5))
    assert explorer.poincare_time.equals(rt.poincare_time(system, region, rt.Grid(20), 100))


GOOD = [("K", 0.9), ("K", 0.5), ("β", 1e-3), ("β", 0.0), ("set", "ball"), ("set", "strip")]
GOOD += [("size", 0.2), ("lag", 3), ("lag", 0)]
BAD = [("K", np.nan), ("size", -1), ("size", 0.9), ("lag", -1), ("lag", 2.5), ("lag", 1e12)]


@pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
@pytest.mark.parametrize("seed", range(2))
def test_after_any_sequence_the_picture_is_that_of_the_controls(seed):
    explorer, rng = Explorer(**SMALL), np.random.default_rng(seed)
    values = {"K": 0.65, "β": 0.0, "set": "strip", "size": 0.1, "lag": 0}
    window, lit = [(0, 1), (0, 1)], ""
    for action in rng.permutation([*"gggbbbzzhhrxn"]):
        if action in "gb":
            choices = GOOD if action == "g" else BAD
            label, value = choices[rng.integers(len(choices))]
            turn(explorer._controls.messages, label, value)
            values |= {label: value} if action == "g" else {}
            assert action == "g" or list(messages(explorer)) == [label]
        elif action == "z":
            explorer.zoom(*(window := np.sort(rng.random((2, 2))).tolist()))
        elif action == "h":
            explorer.highlight(2.4, 1e9)
            lit = "3 to 100"
        elif action == "r":
            explorer.reset()
            window, lit = [(0, 1), (0, 1)], ""
        elif action == "x":
            explorer.zoom((0.5, 0.5), (0, 1))
            assert explorer._status.value.startswith("Not zoomed")
        else:
            explorer.highlight(2.2, 2.8)
            assert explorer._status.value.startswith("Not lit")

        assert {each.description: each.value for each in explorer._controls.messages} == values
        K, beta, shape, size, lag = values.values()
        system = rt.CoupledStandardMaps((K, 0.6), beta) if beta else rt.StandardMap(K)
        region = rt.LagSet(subjects.SETS[shape](size), lag)
        at = (0, 0, *subjects.SECOND_MAP) if beta else None
        exact = rt.poincare_time(system, region, rt.Grid(20, *window), 100, at=at)
        assert explorer.poincare_time.equals(exact)
        assert naive.same_bits(explorer.run, rt.recurrences(system, region, 5e4 if beta else 1e5))
        of_map, of_curve, _ = explorer.figure.axes
        assert np.allclose([of_map.get_xlim(), of_map.get_ylim()], window)
        assert of_curve.get_title("right").partition(":")[0] == lit
        assert f"size = {size:g}" in explorer.figure.texts[0].get_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"K": rt.CatMap()}, "by name"),
        ({"system": rt.Map(kicked, 2, 0.5)}, "pass `inverse=`"),
        ({"system": rt.FroeschleMap()}, "at must give a point of 4"),
        ({"system": kicked}, "wrap your function"),
    ],
)
def test_what_cannot_be_explored_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Explorer(**arguments, **SMALL)


@pytest.mark.filterwarnings("ignore:.*never reached")
@pytest.mark.slow
def test_a_section_with_forbidden_corners():
    region, sea = rt.Ball((-0.1, 0), 0.05), rt.Ball((0.25, -0.3), 0.001)
    explorer = Explorer(system=fields.reduced_section(), region=region, cells=12, starts=sea)
    assert explorer.run.steps == 10**6 and np.isnan(explorer.poincare_time[0, 0])
    explorer.zoom((-0.2, 0), (-0.1, 0.1))
    assert (explorer.poincare_time == 0).any() and not np.isnan(explorer.poincare_time).any()


def test_the_explorer_names_its_axes_as_the_function_does():
    system = rt.Map(lambda phi, s: (2 * phi + s, phi + s), inverse=lambda a, b: (a - b, 2 * b - a))
    ax = Explorer(system=system, cells=10, limit=10, steps=10**5).figure.axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\phi$", "$s$")
