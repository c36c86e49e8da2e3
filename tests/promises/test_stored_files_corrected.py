"""If a function's arithmetic has changed, its checkpoint keeps its counts, goes on and says so."""

import gzip
from pathlib import Path

import calls_corrected as calls
import numpy as np
import pytest

import rtlib as rt

DATA = Path(__file__).parents[1] / "data" / "corrected"
CASES = [("1.2.0", name) for name in calls.CALLS]
CASES += [("1.1.0", name) for name in calls.CALLS if name != "flow"]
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
