"""What a release stored opens whole, and resumes to the bits that the release itself gave."""

import json
import shutil
import sys
from pathlib import Path

import calls
import numpy as np
import pytest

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


@pytest.mark.parametrize("name", calls.RUNS)
def test_a_run_resumes_from_its_file(name, tmp_path):
    file = copied(name, tmp_path)
    calls.RUNS[name](2 * calls.SHORT, checkpoint=file)
    resumed = calls.RUNS[name](calls.LONG, checkpoint=file)
    assert calls.contents(resumed) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", calls.RUNS)
def test_a_run_is_found_in_its_folder(name, tmp_path):
    file = copied(name, tmp_path)
    stored = calls.RUNS[name](calls.SHORT, checkpoint=tmp_path)
    assert list(tmp_path.glob("*.nc")) == [file]
    assert calls.contents(stored) == EXPECTED[name]["stored"]
    resumed = calls.RUNS[name](calls.LONG, checkpoint=tmp_path)
    assert calls.contents(resumed) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", calls.BUILT_IN)
def test_a_new_run_of_a_built_in_map_keeps_its_bits(name):
    assert calls.contents(calls.RUNS[name](calls.LONG)) == EXPECTED[name]["resumed"]


@pytest.mark.parametrize("name", calls.TAILS)
def test_a_tail_keeps_what_it_has_reached_and_goes_on(name, tmp_path):
    before = rt.load(copied(name, tmp_path))
    after = calls.tail(name, 1000, checkpoint=tmp_path)
    reached = np.arange(1, before.horizon + 1)
    np.testing.assert_array_equal(after.survival(reached), before.survival(reached))
    assert before.horizon < 1000 <= after.horizon
    assert calls.contents(after) == EXPECTED[name]["resumed"]


def test_a_tail_goes_on_from_the_middle_of_its_direct_stage(tmp_path):
    resumed = calls.tail("tail", 1000, checkpoint=copied("tail-unfinished", tmp_path))
    assert calls.contents(resumed) == EXPECTED["tail"]["resumed"]


def test_a_stored_run_merges_with_a_new_one(tmp_path):
    stored = rt.load(copied("libm", tmp_path))
    new = rt.recurrences(rt.Map(calls.with_libm, 2, (0.65,)), calls.STRIP, 1e5, seed=4)
    assert rt.merge(stored, new).cycles == stored.cycles + new.cycles


def test_a_stored_run_still_refuses_another_function(tmp_path):
    other = rt.Map(calls.with_sin2pi, 2, (0.65,))
    with pytest.raises(ValueError, match="other parameters"):
        calls.direct(lambda: other)(calls.LONG, checkpoint=copied("libm", tmp_path))
