"""What release 1.0.0 stored opens whole, and resumes: a built-in map to that release's bits."""

import json
import shutil
import sys
from pathlib import Path

import calls
import pytest
from resuming import has_kept_the_counts, resume

import rtlib as rt

DATA = Path(__file__).parents[1] / "data" / "1.0.0"
EXPECTED = json.loads((DATA / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:.*too few ancestors")  # the tails are tiny
SAME_PYTHON = sys.version_info[:2] == (3, 11)


def copied(name, tmp_path):
    """A copy of the stored file, alone in a folder."""
    if (name in calls.USERS or name == "tail-libm") and not SAME_PYTHON:
        pytest.skip("1.0.0 knew a user's function by its bytecode, which is Python 3.11's")
    (file,) = (DATA / name).glob("*.nc")
    return Path(shutil.copy(file, tmp_path))


@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_whole(name):
    (file,) = (DATA / name).glob("*.nc")
    assert calls.contents(rt.load(file)) == EXPECTED[name]["stored"]


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize("name", calls.RUNS)
def test_a_run_resumes(name, in_folder, tmp_path):
    file, call = copied(name, tmp_path), calls.RUNS[name]
    checkpoint = tmp_path if in_folder else file
    stored, _ = resume(lambda: call(calls.SHORT, checkpoint=checkpoint), file)
    assert list(tmp_path.glob("*.nc")) == [file]
    assert calls.contents(stored) == EXPECTED[name]["stored"]

    resumed, has_said_so = resume(lambda: call(calls.LONG, checkpoint=checkpoint), file)
    assert has_said_so == (name in calls.USERS) and has_kept_the_counts(stored, resumed)
    assert has_said_so or calls.contents(resumed) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", calls.BUILT_IN)
def test_a_new_run_of_a_built_in_map_keeps_its_bits(name):
    assert calls.contents(calls.RUNS[name](calls.LONG)) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", calls.TAILS)
def test_a_tail_keeps_what_it_has_reached_and_goes_on(name, tmp_path):
    before = rt.load(file := copied(name, tmp_path))
    after, has_said_so = resume(lambda: calls.tail(name, 1000, checkpoint=tmp_path), file)
    assert has_kept_the_counts(before, after) and before.horizon < 1000 <= after.horizon
    assert has_said_so == (name == "tail-libm")
    assert has_said_so or calls.contents(after) == EXPECTED[name]["resumed"]


def test_a_tail_goes_on_from_the_middle_of_its_direct_stage(tmp_path):
    resumed = calls.tail("tail", 1000, checkpoint=copied("tail-unfinished", tmp_path))
    assert calls.contents(resumed) == EXPECTED["tail"]["resumed"]


def test_a_stored_run_merges_with_a_new_one(tmp_path):
    stored = rt.load(copied("libm", tmp_path))
    new = rt.recurrences(rt.Map(calls.with_libm, 2, (0.65,)), calls.STRIP, 1e5, seed=4)
    with pytest.warns(rt.RecurrenceWarning, match="other arithmetic"):
        assert rt.merge(stored, new).cycles == stored.cycles + new.cycles


def test_a_stored_run_still_refuses_another_function(tmp_path):
    other = rt.Map(calls.with_sin2pi, 2, (0.65,))
    with pytest.raises(ValueError, match="other parameters"):
        calls.direct(lambda: other)(calls.LONG, checkpoint=copied("libm", tmp_path))
