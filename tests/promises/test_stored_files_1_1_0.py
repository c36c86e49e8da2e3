"""What release 1.1.0 stored opens whole, and resumes to its bits or says why not."""

import gzip
import json
from pathlib import Path

import calls_1_1_0 as calls
import pytest
from resuming import has_kept_the_counts, resume

import rtlib as rt
from rtlib.systems import fingerprints

DATA = Path(__file__).parents[1] / "data" / "1.1.0"
EXPECTED = json.loads((DATA / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::rtlib.RecurrenceWarning")  # the runs are tiny
# That release did not trace the first three, and took fixed substeps in the last.
OTHER_ARITHMETIC = "untraced", "untraced-table", "predicate-untraced", "flow-runge-kutta"


def copied(name, folder):
    """A copy of the stored file, alone in the folder."""
    (file,) = (DATA / name).glob("*.nc*")
    copy, content = folder / file.name.removesuffix(".gz"), file.read_bytes()
    copy.write_bytes(gzip.decompress(content) if file.suffix == ".gz" else content)
    return copy


@pytest.mark.parametrize("name", [name for name in calls.CALLS if not name.startswith("trapped")])
def test_it_opens_whole(name, tmp_path):
    assert calls.contents(rt.load(copied(name, tmp_path))) == EXPECTED[name]["stored"]


@pytest.mark.parametrize(
    ("name", "in_folder"),
    [(name, True) for name in calls.CALLS]
    + [(name, False) for name in ("traced", "untraced", "escape-unfinished", "trapped")],
)
def test_it_resumes(name, in_folder, tmp_path):
    call, _, further = calls.CALLS[name]
    file = copied(name, tmp_path)
    file = file if in_folder else file.rename(tmp_path / "mine.nc")
    before = rt.load(file) if name in OTHER_ARITHMETIC else None
    after, has_said_so = resume(
        lambda: call(further, checkpoint=tmp_path if in_folder else file), file
    )
    assert has_said_so == (name in OTHER_ARITHMETIC)
    if has_said_so:
        assert has_kept_the_counts(before, after)
    else:
        assert calls.contents(after) == EXPECTED[name]["resumed"]


def test_a_flow_is_found_under_another_python_too(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "bytecode_digest", lambda *_, **__: "other bytecode")
    file, call = copied("flow-runge-kutta", tmp_path), calls.RUNS["flow-runge-kutta"]
    assert resume(lambda: call(10_019, checkpoint=tmp_path), file)[0].steps == 10_019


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
