"""Maps that cannot be traced still work, say why they are slow, and keep their identity."""

import json
import math
import os
import subprocess
import sys
import warnings

import naive
import numpy as np
import pytest
from scipy.optimize import brentq

import rtlib as rt
from rtlib.compiler.fallback import routines

B, TURN = rt.Strip(0.1), 2 * np.pi
POINTS = np.random.default_rng(0).random((50, 2))


def kepler(mean):
    anomaly = mean + 0 * math.erf(mean)  # which has no vector form
    while abs(anomaly - 0.3 * np.sin(anomaly) - mean) > 1e-13:
        anomaly -= (anomaly - 0.3 * np.sin(anomaly) - mean) / (1 - 0.3 * np.cos(anomaly))
    return anomaly


def as_tuple(u, p):
    y = u[1] + p[0] * np.sin(kepler(TURN * u[0]))
    return u[0] + y, y


def as_array(u, p):
    u = u.copy()
    u[1] += p["k"] * np.sin(kepler(TURN * u[0]))
    return np.array([[1.0, 1.0], [0.0, 1.0]]) @ u


def spread_out(x, y, k=0.0):
    y += k * np.sin(kepler(TURN * x))
    return [x + y, y]


def with_scipy(x, y, k):
    y += k * np.sin(brentq(lambda e: e - 0.3 * np.sin(e) - TURN * x, -20, 20, xtol=1e-14))
    return x + y, y


@pytest.mark.parametrize(
    ("step", "params", "way"),
    [
        (as_tuple, 0.7, "numba"),
        (as_array, {"k": 0.7}, "numba"),
        (spread_out, {"k": 0.7}, "numba"),
        (with_scipy, 0.7, "Python"),
    ],
)
@pytest.mark.slow
def test_a_newton_loop_in_every_style(step, params, way):
    system = rt.Map(step, 2, params)
    assert f"by {way}" in str(system).split("because")[0]
    expected = np.array([as_tuple(point, [0.7]) for point in POINTS]) % 1
    np.testing.assert_allclose(rt.iterate(system, POINTS), expected, atol=1e-11)


def test_a_long_run_names_the_line_once_and_a_short_one_is_silent():
    system = rt.Map(as_tuple, 2, 0.7)
    rt.recurrences(system, B, 1e5, orbits=16)
    with pytest.warns(rt.RecurrenceWarning) as caught:
        rt.recurrences(system, [B, rt.Strip(0.2)], 1e7, checkpoint_every=0.05)
    (warning,) = caught
    assert f"line {kepler.__code__.co_firstlineno + 1}, in `kepler` (`anomaly =" in str(
        warning.message
    )
    assert warning.filename == __file__


def test_a_new_parameter_compiles_nothing():
    first = rt.iterate(rt.Map(spread_out, 2, 0.7), POINTS)
    compiled = len(routines._COMPILED)
    second = rt.iterate(rt.Map(spread_out, 2, 0.8), POINTS)
    assert len(routines._COMPILED) == compiled and (first != second).all()


def test_a_predicate_with_a_loop():
    looped = rt.Predicate(lambda x, y: kepler(x) < kepler(0.2))
    runs = rt.recurrences(rt.StandardMap(), [looped, rt.Box((0, 0.2))], 1e5)
    assert runs[0].histogram.equals(runs[1].histogram)


def test_an_exception_loses_the_orbit():
    def step(x, y):
        if x == 0.75:
            raise ValueError("not here")
        return x + 0.25, y

    with pytest.raises(ValueError, match="NaN or left the domain at step 4"):
        rt.orbit(rt.Map(step), (0.0, 0.5), 10)


def test_noise_follows_the_seed_here_too(tmp_path):
    def step(x, y):
        y += np.sin(kepler(TURN * x)) + 0.01 * np.random.normal()
        return x + y, y

    def run(steps, **options):
        return rt.recurrences(rt.Map(step), B, steps, starts=POINTS, **options)

    run(2e4, checkpoint=tmp_path)
    assert naive.same_bits(run(5e4, checkpoint=tmp_path), run(5e4, workers=1))
    assert not run(2e4).histogram.equals(run(2e4, seed=1).histogram)


SCRIPT = """
import json, math, numpy as np, rtlib as rt
SCALE = np.array([1.0, 2.0])
def fast(x, y, k):
    y += k * math.sin(2 * math.pi * x) * SCALE[0]
    return x + y, y
def slow(u, p):
    '''A loop that depends on the point.'''
    z = u[0] % 1
    while z > 1e-3:
        z = z * 0.5 - 1e-9 * math.erf(z)
    y = u[1] + p[0] * z * SCALE[1] + sum([k * 0.1 for k in range(3)])
    return u[0] + y, y
region = rt.Predicate(lambda s: math.sin(s[0]) < 0.2)
for step in fast, slow:
    rt.recurrences(rt.Map(step, 2, 60.0), region, STEPS, orbits=8, checkpoint=step.__name__ + ".nc")
    rt.recurrences(rt.Map(step, 2, 60.0), region, STEPS, orbits=8, checkpoint="folder/")
"""


@pytest.mark.slow
def test_a_script_goes_on_with_a_notebooks_checkpoints(tmp_path):
    """Set RTLIB_OTHER_PYTHON to an interpreter of another version, to run the script with that."""
    in_ipython = "import IPython; IPython.InteractiveShell().run_cell({!r}).raise_error()"
    cell = in_ipython.format(SCRIPT.replace("STEPS", "1e4"))
    subprocess.run([sys.executable, "-c", cell], cwd=tmp_path, check=True)
    (tmp_path / "script.py").write_text(SCRIPT.replace("STEPS", "2e4"))
    python = os.environ.get("RTLIB_OTHER_PYTHON", sys.executable)
    subprocess.run([python, "script.py"], cwd=tmp_path, check=True)
    assert rt.load(tmp_path / "fast.nc").steps == rt.load(tmp_path / "slow.nc").steps == 2e4
    assert len({file.name.rpartition("-")[0] for file in tmp_path.glob("folder/*.nc")}) == 2


def test_an_edit_to_an_untraced_function_changes_its_identity(tmp_path):
    def identity(name, body, **scope):
        scope["math"] = math
        source = f"def step(x, y):\n    if math.erf(x) > 2:\n        {body}\n    return x + y, y\n"
        (path := tmp_path / f"{name}.py").write_text(source)
        exec(compile(source, path, "exec"), scope)
        with warnings.catch_warnings(action="ignore"):
            return json.dumps(rt.Map(scope["step"]).describe()["meaning"])

    same = identity("a", "x -= A", A=1.0), identity("b", "x  -= (A)  # again", A=1.0)
    others = identity("c", "x -= A", A=2.0), identity("d", "x -= 2 * A", A=1.0)
    assert len(set(same)) == 1 and len({*same, *others}) == 3
