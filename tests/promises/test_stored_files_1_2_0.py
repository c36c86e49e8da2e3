"""What release 1.2.0 stored opens whole, and its checkpoints resume.

The built-in maps resume to the bits that the release itself gave. So does a user's function or
flow, unless its arithmetic has been corrected: then it keeps its counts, goes on, and says so.
"""

import gzip
import json
from pathlib import Path

import calls_1_2_0 as calls
import pytest
import xarray
from resuming import has_kept_the_counts, resume

import rtlib as rt

DATA = Path(__file__).parents[1] / "data" / "1.2.0"
EXPECTED = json.loads((DATA / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")  # the runs are tiny


def unpacked(name, folder):
    """A copy of the stored file, alone in the folder."""
    (file,) = (DATA / name).glob("*.nc.gz")
    (copy := folder / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
    return copy


def test_the_files_have_all_that_format_2_added(tmp_path):
    files = {name: xarray.load_dataset(unpacked(name, tmp_path)) for name in calls.CALLS}
    assert '"clock"' in files["timed"].attrs["parameters"]
    assert "causes" in files["built-in-forbidden"]
    assert "density_steps" in files["built-in-lag-set-unfinished"].attrs
    assert sum(each.attrs["format_version"] == 2 for each in files.values()) >= 9


@pytest.mark.parametrize("name", [name for name in calls.CALLS if not name.endswith("trapped")])
def test_it_opens_whole(name, tmp_path):
    assert calls.contents(rt.load(unpacked(name, tmp_path))) == EXPECTED[name]["stored"]


@pytest.mark.parametrize("name", calls.CALLS)
def test_it_is_found_in_its_folder_and_resumes(name, tmp_path):
    call, _, further = calls.CALLS[name]
    file = unpacked(name, tmp_path)
    before = None if name.startswith("built-in") else rt.load(file)
    after, has_said_so = resume(lambda: call(further, checkpoint=tmp_path), file)
    if has_said_so:
        assert before is not None, "a built-in map must keep its bits"
        assert has_kept_the_counts(before, after)
    else:
        assert calls.contents(after) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", [name for name in calls.FINISHED if name.startswith("built-in")])
def test_a_new_run_of_a_built_in_map_keeps_its_bits(name):
    call, _, further = calls.CALLS[name]
    assert calls.contents(call(further)) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", ["timed", "table", "numba"])
def test_it_merges_with_a_new_result(name, tmp_path):
    system, options = {
        "timed": (calls.timed(), {"clock": "time", "grid": rt.Grid(4)}),
        "table": (rt.Map(calls.tabulated), {}),
        "numba": (rt.Map(calls.with_erf), {}),
    }[name]
    stored = rt.load(unpacked(name, tmp_path))
    new = rt.recurrences(system, calls.STRIP, 1e4, seed=9, **options)
    assert rt.merge(stored, new).steps == stored.steps + new.steps
