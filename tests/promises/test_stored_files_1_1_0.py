"""What release 1.1.0 stored opens whole, and resumes to the bits that the release itself gave."""

import gzip
import json
from pathlib import Path
from unittest import mock

import calls_1_1_0 as calls
import pytest
import xarray

import rtlib as rt

DATA = Path(__file__).parents[1] / "data" / "1.1.0"
EXPECTED = json.loads((DATA / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")  # the runs are tiny


def copied(name, folder):
    """A copy of the stored file, alone in the folder."""
    (file,) = (DATA / name).glob("*.nc*")
    copy, content = folder / file.name.removesuffix(".gz"), file.read_bytes()
    copy.write_bytes(gzip.decompress(content) if file.suffix == ".gz" else content)
    return copy


@pytest.mark.parametrize("name", [name for name in calls.CALLS if not name.startswith("trapped")])
def test_it_opens_whole(name, tmp_path):
    assert calls.contents(rt.load(copied(name, tmp_path))) == EXPECTED[name]["stored"]


@pytest.mark.parametrize("name", calls.CALLS)
def test_it_is_found_in_its_folder_and_resumes(name, tmp_path):
    call, _, further = calls.CALLS[name]
    file = copied(name, tmp_path)
    with mock.patch.object(xarray, "load_dataset", wraps=xarray.load_dataset) as load:
        resumed = call(further, checkpoint=tmp_path)
    assert [Path(each.args[0].name) for each in load.call_args_list] == [file], "began afresh"
    assert calls.contents(resumed) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", ["traced", "untraced", "escape-unfinished", "trapped"])
def test_it_resumes_from_a_named_file(name, tmp_path):
    call, _, further = calls.CALLS[name]
    file = copied(name, tmp_path).rename(tmp_path / "mine.nc")
    assert calls.contents(call(further, checkpoint=file)) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", ["traced", "untraced", "escape", "level-sets", "tail"])
def test_it_merges_with_a_new_result(name, tmp_path):
    stored, system = rt.load(copied(name, tmp_path)), rt.StandardMap()
    if name == "traced":
        stored = stored[0]
        own = rt.Map(calls.traced, 2, {"k": 4.0})
        new = rt.recurrences(own, calls.STRIP, 1e4, rt.Grid((4, 6)), seed=9)
    elif name == "untraced":
        new = rt.recurrences(rt.Map(calls.converging, 2, 0.7), calls.STRIP, 1e4, seed=9)
    elif name == "escape":
        new = rt.escape(system, calls.HOLES, rt.Ball((0.5, 0.2), 0.3), 100, 6000, seed=9)
    elif name == "level-sets":
        new = rt.level_sets(system, calls.STRIP, 70_000, 100, seed=9)
    else:
        new = calls.tail(rt.StandardMap, 300, seed=9)
    assert rt.merge(stored, new).steps == stored.steps + new.steps
