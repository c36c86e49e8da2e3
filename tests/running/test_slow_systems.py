"""A slow system's rounds are as short as a fast one's, and its results do not depend on them."""

import naive
import numpy as np
import pytest

import rtlib as rt
from rtlib.running import rounds

pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")
B = rt.Strip(0.05)
CALLS = {
    "recurrences": lambda flow: rt.recurrences(flow, B, 3e4, orbits=32),
    "escape": lambda flow: rt.escape(flow, rt.Ball((0.1, 0.1), 0.1), orbits=300, limit=1500),
    "level sets": lambda flow: rt.level_sets(flow, B, 1500, 300),
    "tail": lambda flow: rt.deep_tail(flow, B, 40, replicas=2, population=1, steps=2e5),
    "trapped": lambda flow: rt.trapped(flow, B, (5, 50), 20, orbits=32, transient=0),
}


def blinking(t, x, y):
    phase = np.sin(2 * np.pi * t)
    return (1 + phase) * 0.4 * rt.sin2pi(y), (1 - phase) * 0.4 * rt.sin2pi(x)


@pytest.mark.parametrize("name", CALLS)
def test_a_round_keeps_to_its_budget(name, monkeypatch):
    flow, taken = rt.Flow(blinking, dt=1), []
    usual = CALLS[name](flow)
    monkeypatch.setattr(rounds._Pace, "note", lambda self, steps, took: taken.append(steps))
    monkeypatch.setattr(rounds, "FIRST_ROUND", 2**12 * 4000)  # 4000 steps of a flow
    in_small_rounds = CALLS[name](flow)
    if name == "trapped":
        assert np.array_equal(usual.starts, in_small_rounds.starts)
    else:
        assert naive.same_bits(usual, in_small_rounds)
    assert np.median(taken) < 20_000 and (name == "tail" or max(taken) < 50_000)


@pytest.mark.parametrize("step_time", [1e-9, 1e-6, 1e-2])
def test_the_pace_finds_any_speed(step_time):
    pace, rounds_took = rounds._Pace(5, cost=1 if step_time < 1e-8 else 2**12), []
    for _ in range(6):
        rounds_took.append(0.1 + pace.budget * step_time)
        pace.note(pace.budget, rounds_took[-1])
    assert max(rounds_took) < 16 and rounds_took[-1] > 4
