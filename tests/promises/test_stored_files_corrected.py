"""If a function's arithmetic has changed, its checkpoint keeps its counts, goes on and says so."""

import gzip
from pathlib import Path

import calls_corrected as calls
import numpy as np
import pytest
import xarray

import rtlib as rt

DATA = Path(__file__).parents[1] / "data" / "corrected"
CASES = [(release, name) for release in ("1.1.0", "1.2.0") for name in calls.CALLS]
pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")  # the runs are tiny


def unpacked(release, name, folder):
    (file,) = (DATA / release / name).glob("*.nc.gz")
    (copy := folder / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
    return copy


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize(("release", "name"), CASES)
def test_it_goes_on_again_and_again(release, name, in_folder, tmp_path):
    file = unpacked(release, name, tmp_path)
    before, checkpoint = rt.load(file), tmp_path if in_folder else file
    for steps in 2000, 2016, 2032:
        with pytest.warns(rt.RecurrenceWarning, match="other arithmetic"):
            after = calls.CALLS[name](steps, checkpoint=checkpoint)
        old, new = (each.histogram.recurrences.to_series() for each in (before, after))
        assert (new.reindex(old.index) >= old).all() and after.cycles <= before.cycles + 32
        assert after.steps == steps and any("arithmetic" in doubt for doubt in after.doubts)


def test_another_function_of_that_name_is_refused(tmp_path):
    def with_log10(x, y):
        return x + y, y + np.log10(3 + rt.sin2pi(x))

    file = unpacked("1.2.0", "retraced", tmp_path)
    with pytest.raises(ValueError, match="other parameters"):
        calls.direct(lambda: rt.Map(with_log10))(3000, checkpoint=file)


def test_trapped_cycles_are_kept_but_not_followed_again(tmp_path):
    file = unpacked("1.2.0", "trapped", tmp_path)
    stored = xarray.load_dataset(file)
    with pytest.warns(rt.RecurrenceWarning, match="other arithmetic"):
        cycles = calls.trapped(60, checkpoint=tmp_path)
    assert len(cycles) == 60 and np.array_equal(cycles.times[:10], stored.cycle_tau[:10])
    with pytest.raises(ValueError, match="cannot be followed again"):
        cycles.density(rt.Grid(4))


def test_an_object_that_the_bytecode_cannot_see_into_is_not_taken_for_the_old_one(tmp_path):
    file = unpacked("1.1.0", "with-object", tmp_path)
    calls.with_object(0.7)(2016, checkpoint=file)
    with pytest.raises(ValueError, match="other parameters"):
        calls.with_object(0.8)(3000, checkpoint=unpacked("1.1.0", "with-object", tmp_path))
