"""scipy's interpolators on a grid are traced, and give scipy's values."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator
from scipy.ndimage import map_coordinates

import rtlib as rt

pytestmark = pytest.mark.filterwarnings("ignore:.*does not preserve volume")
X, Y = np.linspace(-1, 1, 12), np.sort(np.append([-1, 1], np.sin(np.arange(7))))
VALUES = np.random.default_rng(0).normal(size=(12, 9, 2))
LINEAR = RegularGridInterpolator((X, Y), VALUES)
FILLED = RegularGridInterpolator((X[::-1], Y), VALUES[..., 0], bounds_error=False, fill_value=7)
BEYOND = RegularGridInterpolator((X, Y), VALUES[..., 1], bounds_error=False, fill_value=None)
CUBIC = RegularGridInterpolator((X, Y), VALUES, "cubic")
SOLID = RegularGridInterpolator((X, Y, [-1, 1]), VALUES)
FLUX = RectBivariateSpline(X, Y, VALUES[..., 0])
QUINTIC = RectBivariateSpline(X, Y, VALUES[..., 1], kx=5, ky=2).ev
STEPS = {
    "a list": lambda x, y: LINEAR([x, y])[0],
    "a tuple": lambda x, y: LINEAR((x, y)),
    "two points": lambda x, y: LINEAR(np.array([[x, y], [y, x]]))[:, 0],
    "beyond the edges": lambda x, y: (FILLED((2 * x, y)), BEYOND((x, 2 * y))),
    "cubic": lambda x, y: CUBIC((x, y)) + CUBIC((x, y), nu=(1, 0)),
    "in three dimensions": lambda x, y: (SOLID([x, y, x * y]).item(), y),
    "derivatives": lambda x, y: (FLUX.ev(x, y, dy=1), -FLUX(x, y, dx=1)[0, 0]),
    "a method": lambda x, y: (QUINTIC(2 * x, 2 * y), FLUX(x, y, dx=2, dy=1, grid=False)),
}


@pytest.mark.parametrize("name", STEPS)
def test_it_is_traced_and_true(name):
    system = rt.Map(STEPS[name], ranges=(-1, 1), periodic=False)
    assert system.compilation == "traced into vector code"
    points = np.random.default_rng(1).uniform(-1, 1, (200, 2))
    points[:9] = np.column_stack([X[[0, 11, 0, 11, 2, 3, 4, 5, 6]], Y[[0, 0, 8, 8, 1, 2, 3, 4, 5]]])
    right = np.array([STEPS[name](*point) for point in points], float)
    np.testing.assert_allclose(system.dynamics().apply(points), right, rtol=1e-10, atol=1e-10)


def test_a_point_outside_is_scipys_error():
    with pytest.raises(ValueError, match="fails at the point .* out of bounds"):
        rt.iterate(rt.Map(STEPS["a tuple"], periodic=False), (0.5, 3))


@pytest.mark.parametrize("is_traced", [True, False])
def test_a_field_on_a_grid(is_traced):
    nodes = np.linspace(-1, 1, 33)
    x, y = np.meshgrid(nodes, nodes, indexing="ij")
    rates = np.stack([-y * (1 + x / 3), x * (1 + x / 3)])
    table = RegularGridInterpolator((nodes, nodes), np.moveaxis(rates, 0, -1))

    def field(t, u):
        if is_traced:
            return table(u)[0]
        return [map_coordinates(each, 16 * (np.c_[u] + 1), order=1)[0] for each in rates]

    flow = rt.Flow(field, dt=1, ranges=(-1, 1), periodic=False)
    assert flow.compilation.startswith("traced") == is_traced
    exact = solve_ivp(field, (0, 1), (0.5, 0.0), rtol=1e-11, atol=1e-12).y[:, -1]
    assert rt.iterate(flow, (0.5, 0)) == pytest.approx(exact, abs=1e-5)
