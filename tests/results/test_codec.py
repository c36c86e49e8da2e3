"""Compiled loops check no bounds, so a file's shapes and indices are checked as it is read."""

import pytest
import xarray

import rtlib as rt
from rtlib.engine.counting import PHASES
from rtlib.engine.tally import GROUPS


@pytest.fixture
def load_changed(example_results, tmp_path):
    def load(kind, change):
        example_results[kind].save(path := tmp_path / "saved.nc")
        change(xarray.load_dataset(path)).to_netcdf(path, engine="h5netcdf")
        return rt.load(path)

    return load


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("run", "orbit_group", -1),
        ("run", "orbit_group", GROUPS),
        ("run", "orbit_phase", len(PHASES)),
        ("run", "orbit_clock", -1),
        ("run", "orbit_grace", -1),
        ("tail", "stretch", -1),
        ("tail", "stretch", len(PHASES)),
        ("tail", "delay", -1),
    ],
)
@pytest.mark.slow
def test_an_index_just_out_of_range_is_refused(load_changed, kind, name, value):
    with pytest.raises(ValueError, match="damaged.*out of range"):
        load_changed(kind, lambda data: data.assign({name: xarray.full_like(data[name], value)}))


@pytest.mark.parametrize("dim", ["orbit", "group", "phase", "coordinate", "x", "y"])
@pytest.mark.slow
def test_a_missing_row_is_refused(load_changed, dim):
    with pytest.raises(ValueError, match="damaged.*has the shape"):
        load_changed("run", lambda data: data.isel({dim: slice(1, None)}))
