"""The predicted emptying of an island, against exact results and against runs."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j1, jn_zeros

import rtlib as rt
from rtlib.engine.kernel import Kernel, Noise
from rtlib.methods import emptying
from rtlib.methods.emptying import kicks, tori
from rtlib.running import stepping

TAU, NU, TWIST, MEMORY = 2 * np.pi, 0.30902, 0.003, 0.8
WALLS = {"ranges": (-1, 1), "periodic": False}
WITH_DRIVE = {"ranges": [(-1, 1), (-1, 1), (-np.inf, np.inf)], "periodic": False}
ZEROS = jn_zeros(0, 200)
pytestmark = pytest.mark.filterwarnings("ignore:.*does not preserve volume")  # a drive need not


@pytest.fixture(autouse=True)
def fewer_orbits(monkeypatch):
    monkeypatch.setattr(emptying, "RAYS", 4)
    monkeypatch.setattr(tori, "RAY_POINTS", 150)


def turned(x, p):
    """Its tori are circles, and the walls end them at the radius 1."""
    angle = TAU * (NU + TWIST * (x * x + p * p))
    return np.cos(angle) * x + np.sin(angle) * p, np.cos(angle) * p - np.sin(angle) * x


def white(x, p, eps):
    return turned(x, p + eps * np.random.normal())


def disc_half_life(start):
    """A walk in the unit disc, whose steps have the variance ½ in each coordinate."""
    weights = 2 / (ZEROS * j1(ZEROS)) if start == "centre" else 4 / ZEROS**2
    return brentq(lambda t: weights @ np.exp(-(ZEROS**2) * t / 4) - 0.5, 0.01, 10)


def predict(step, centre=(0, 0), period=1, **options):
    def family(eps):
        return rt.Map(step, len(centre), eps, **options or WALLS)

    return rt.predict_emptying(family, centre, period)


def assert_near(estimate, exact):
    """The last torus falls short of the true edge by up to the spacing of the tori, 0.9 %."""
    assert estimate.error < 0.02 * exact
    assert -0.009 * exact - 4 * estimate.error < estimate.value - exact < 4 * estimate.error


def test_white_noise_in_a_disc_gives_bessels_series():
    theory = predict(white, (0.001, -0.002))
    assert theory.area == pytest.approx(np.pi, rel=0.009)
    for start in "centre", "even":
        assert_near(theory.half_life(1e-4, start) * 1e-8, disc_half_life(start))
        half_life = theory.half_life(1e-4, start).value
        assert theory.survival([0, half_life], 1e-4, start) == pytest.approx([1, 0.5], abs=1e-3)
    assert theory.at(1e7, 1e-4).error > 0
    assert np.median(theory.tori.D / theory.tori.area) == pytest.approx(np.pi, rel=0.01)
    assert len(theory.plot(1e-4).lines) == 2 and "eps^2" in repr(theory)
    assert not theory.doubts

    with pytest.warns(rt.RecurrenceWarning, match="the theory is a limit"):
        theory.half_life(0.01)
    assert "eps=0.01" in theory.doubts[0]
    for call, message in [
        (lambda: theory.half_life(0), "must not be 0"),
        (lambda: theory.half_life(1e-4, "center"), '"centre" or "even"'),
        (lambda: theory.survival(-1, 1e-4), "0 or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_eps_may_be_a_variance_and_the_units_may_be_tiny():
    def step(x, p, variance):
        u, v = white(x / 1e-9, p / 1e-6, np.sqrt(variance) / 1e-6)
        return 1e-9 * u, 1e-6 * v

    theory = predict(step, ranges=[(-1e-9, 1e-9), (-1e-6, 1e-6)], periodic=False)
    assert_near(theory.half_life(1e-20) * 1e-8, disc_half_life("centre"))


def test_coloured_noise_acts_by_its_power_at_the_islands_frequency():
    """The kick uses the drive's new value, and so the very draw that also moves the drive."""

    def step(x, p, u, eps):
        u = MEMORY * u + np.random.normal()
        return *turned(x, p + eps * u), u

    theory = predict(step, (0, 0, 0), **WITH_DRIVE)
    ratios = []
    for area, (D, _) in zip(theory._areas, theory._D, strict=True):
        power = abs(1 - MEMORY * np.exp(1j * TAU * (NU + TWIST * area / np.pi))) ** -2
        ratios.append(np.mean(D * theory._speed(1) / (np.pi * area * power)))
    # The frequencies are nearly equal, so only the samples and their blocks are independent.
    blocks = emptying.RAYS * kicks.SAMPLES / 2 * kicks.DRIVE_STEPS / kicks.BLOCKS[0]
    assert abs(np.mean(ratios) - 1) < 4 * np.sqrt(2 / blocks)


def test_a_chain_sums_the_kicks_of_its_islands():
    """Two discs swap places at each step, with a reflection, and only one of them has noise."""

    def step(x, p, eps):
        side = np.sign(x)
        u, v = turned(x - 2 * side, side * p + eps * (side > 0) * np.random.normal())
        return u - 2 * side, -v * side

    theory = predict(step, (2, 0), 2, ranges=[(-3, 3), (-1, 1)], periodic=False)
    assert_near(theory.half_life(1e-4) * 1e-8, 2 * disc_half_life("centre"))


def test_kicks_that_vanish_at_the_centre_give_no_time_from_there():
    theory = predict(lambda x, p, eps: turned(x, p + eps * x * np.random.normal()))
    with pytest.warns(rt.RecurrenceWarning, match="vanish at the centre"):
        assert np.isnan(theory.half_life(1e-4).value)
    assert np.isnan(theory.at([0, 1e6], 1e-4, "centre")).all()
    # Here D = A² / 4, so ln A walks with a drift, and begins exponentially distributed.
    assert np.median(theory.tori.D / theory.tori.area**2) == pytest.approx(0.25, rel=0.02)
    assert theory.half_life(1e-4, "even").value > 1e8


def test_the_area_is_checked_once_for_each_eps_and_each_doubt_is_told_once():
    asked = []

    def family(eps):
        asked.append(eps)
        return rt.Map(white, 2, eps, **WALLS)

    theory = rt.predict_emptying(family, (0, 0))
    with pytest.warns(rt.RecurrenceWarning, match="is only .* steps") as told:
        for start in "centre", "even", "centre":
            theory.half_life(0.01, start)
    assert asked.count(0.01) == 1
    assert len(told) == len(theory.doubts) == 2


def test_damping_of_the_second_order_is_doubted():
    with pytest.warns(rt.RecurrenceWarning, match="does not preserve area in the island's plane"):
        predict(lambda x, p, eps: white(x, p * (1 - eps**2), eps))


def test_a_regular_drive_is_doubted():
    def step(x, p, phase, eps):
        return *turned(x, p + eps * np.sin(TAU * phase)), phase + 0.1234567

    options = {"ranges": [(-1, 1), (-1, 1), (0, 1)], "periodic": [False, False, True]}
    with pytest.warns(rt.RecurrenceWarning) as warnings:
        predict(step, (0, 0, 0), **options)
    assert "the drive is not mixing" in str(warnings[0].message)


@pytest.mark.parametrize(
    "noise",
    [
        lambda: np.tan(np.pi * np.random.random()),
        lambda: np.random.normal() * (np.random.random() < 1e-3),
    ],
)
def test_heavy_tails_and_rare_kicks_are_doubted(noise):
    with pytest.warns(rt.RecurrenceWarning) as warnings:
        predict(lambda x, p, eps: turned(x, p + eps * noise()))
    assert "rare or have heavy tails" in str(warnings[0].message)


def test_an_island_may_be_wider_than_half_of_the_period():
    def step(x, p, eps):
        p = p - 0.3 * np.sin(x) + eps * np.random.normal()
        return x + p, p

    wrapped, plain = (
        predict(step, ranges=(-np.pi, np.pi), periodic=periodic).half_life(1e-5, "even")
        for periodic in (True, False)
    )
    assert abs(wrapped.value - plain.value) < 4 * np.hypot(wrapped.error, plain.error)
    assert wrapped.error < 0.03 * wrapped.value


def rotor(x, p, eps):
    p = p + 0.2 * np.sin(TAU * x) + eps * np.random.normal()
    return x + p, p


@pytest.mark.parametrize(
    ("centre", "period", "message"),
    [
        ((0, 0), 1, "no elliptic point.*trace 3.25"),
        ((0.1, 0.2), 1, "no elliptic point.*should bring it back"),
        ((0.58, 0), 1, "lies on a torus around about \\[5.0.*with period=1$"),
        ((0.5, 0), 2, "nearly back after 1 steps"),
        ((0.5, 0.5), 1, "no elliptic point of period 1"),
        ((0.5, 0, 0), 1, "centre"),
        ((0.5, 0), 0, "period"),
    ],
)
def test_a_wrong_centre_or_period_is_named(centre, period, message):
    with pytest.raises(ValueError, match=message):
        rt.predict_emptying(lambda eps: rt.Map(rotor, 2, eps), centre, period)


@pytest.mark.parametrize("multiple", [2, 3])
@pytest.mark.parametrize(
    ("centre", "period"), [((0.500001, 0), 1), ((0.501, 0.001), 1), ((0.51, 0.51), 2)]
)
def test_a_multiple_of_the_period_is_answered_with_the_period(centre, period, multiple):
    # Rounding decides whether the search finds no torus, or only that of the given point.
    with pytest.raises(ValueError, match=f"with period={period}$|back after {period} steps"):
        rt.predict_emptying(lambda eps: rt.Map(rotor, 2, eps), centre, multiple * period)


def test_a_wrong_family_is_named():
    with pytest.raises(ValueError, match="family must be a function"):
        rt.predict_emptying(rt.StandardMap(), (0.5, 0.5))
    with pytest.raises(ValueError, match="no random kicks"):
        predict(lambda x, p, eps: turned(x, p + eps))
    with pytest.raises(ValueError, match="must be uncoupled"):
        predict(lambda x, p, u, eps: (*turned(x, p + eps * u), u / 2 + x), (0, 0, 0), **WITH_DRIVE)


def test_the_keys_of_later_steps_give_those_steps_draws():
    kernel = Kernel(rt.Map(rotor, 2, 0.1))
    noise, starts = Noise.of(5, np.arange(3), step=7), np.full((3, 2), 0.3)
    path = stepping.path(kernel, starts, 10, noise)
    for step, keys in enumerate(noise.keys_by_step(9).T):
        moved = stepping.move(kernel, path[step], 1, Noise(keys.copy()))
        assert np.array_equal(moved, path[step + 1])


@pytest.mark.slow
def test_the_papers_island_agrees_with_the_special_theory(monkeypatch):
    """The special form's isolated high points make its half-life 1.4 % too short."""
    from rtlib.paper.diffusion import Prediction

    monkeypatch.undo()
    theory = rt.predict_emptying(lambda beta: rt.CoupledStandardMaps(beta=beta), (0.5, 0.5, 0, 0))
    ours = theory.half_life(1e-5) * 1e-10
    special = Prediction(0.65, 0.6).quantities["half_life_from_centre"] * 1.014
    assert abs(ours.value - special.value) < 4 * np.hypot(ours.error, special.error)
    assert not theory.doubts
