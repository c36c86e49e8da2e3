"""A notebook's variables and tables, in a notebook of the user's own and in a study."""

import sys

import nbformat
import numpy as np
import pandas
import papermill
import pytest
import xarray
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import rtlib as rt
from rtlib.chapter import Chapter
from rtlib.command import main
from rtlib.studies import StudyChapter
from rtlib.workflow import tables

OPENING = 'from rtlib.chapter import Chapter\nchapter = Chapter("mine", globals())'


@pytest.fixture
def cells(tmp_path):
    """Runs cells as a person does, and gives the variables."""
    config = Config({"HistoryManager": {"enabled": False}})
    shell = InteractiveShell(config=config, ipython_dir=str(tmp_path), user_ns={})

    def run(*sources):
        for source in sources:
            shell.run_cell(source, store_history=True).raise_error()
        return shell.user_ns

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "__main__", sys.modules["__main__"])
        yield run


def write_notebook(path, parameters, *sources):
    new = nbformat.v4.new_code_cell
    cells = [new(parameters, metadata={"tags": ["parameters"]}), *map(new, sources)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


@pytest.mark.parametrize(
    "cell",
    [
        "data = np.ones((50, 2))",
        "K = (0.65, 0.60)",
        "limit = 12.5",
        "halfwidth = 0.6",
        "start = 0.3",
        "profile = np.ones(3)",
        "output = [1, 2]",
        "label = '1e-4'",
    ],
)
@pytest.mark.parametrize("before", ["", "K = 1\nprofile = 'mine'\noutput = None"])
@pytest.mark.parametrize("heading", ["", "# Parameters\n"])
def test_an_ordinary_variable_keeps_its_value(cells, cell, before, heading):
    scope, name = cells("import numpy as np", before, heading + cell), cell.split()[0]
    value = scope[name]
    assert cells(OPENING, heading + cell + "\nnew = 1", OPENING)["new"] == 1
    np.testing.assert_equal(scope[name], value)
    assert type(scope[name]) is type(value)


def test_papermills_copy_runs_by_hand_in_any_order(cells, tmp_path):
    declared, injected = "n = 10\nown = [0.5]\noutput = None", '# Parameters\nown = ["1e-3"]\n'
    assert cells(declared, injected, OPENING)["own"] == [1e-3]
    assert cells("other = 1", injected, OPENING, OPENING)["own"] == [1e-3]
    assert cells(injected, declared, OPENING)["own"] == [0.5]
    assert cells(f"output = {str(tmp_path)!r}", OPENING)["chapter"].folder == tmp_path


def test_a_copy_of_our_notebook_takes_one_value_for_a_list(cells):
    scope = cells("lags = 5\nsteps = 1e9\nprofile = 'default'\noutput = None", OPENING)
    assert repr((scope["lags"], scope["steps"])) == "([5], 1000000000)"


@pytest.mark.slow
def test_bare_papermill_on_a_notebook_that_imports_after_its_parameters(tmp_path):
    check = "assert (sigma, noisy, sizes) == (1e-3, False, [1000])"
    declared = "# Parameters\nsigma = 0.1\nnoisy = True\nsizes = [1]"
    path = write_notebook(tmp_path / "mine.ipynb", declared, OPENING, check)
    given = {"sigma": "1e-3", "noisy": "false", "sizes": "10**3"}
    papermill.execute_notebook(path, None, given, progress_bar=False)
    with pytest.raises(papermill.PapermillExecutionError, match="did you mean 'sigma'"):
        papermill.execute_notebook(path, None, {"sigam": 1}, progress_bar=False)


@pytest.fixture
def chapter(tmp_path):
    return Chapter("mine", {"output": tmp_path})


def test_text_stays_text_in_a_spreadsheet(chapter):
    formulas = ["=1", "+A1", "-1+A1", "@SUM(A1)", "\t=1", " =1", "-x"]
    plain = ["a=b", "-0.7", "+1e-3", "-inf", "β"]
    chapter.save_table(
        {"=name": formulas + plain, "n": -1.5, "kind": pandas.Categorical(["=1"] * 12)}
    )
    table = pandas.read_csv(chapter.folder / "mine.csv")
    assert list(table["'=name"]) == [f"'{each}" for each in formulas] + plain
    assert set(table.n) == {-1.5} and set(table.kind) == {"'=1"}


@pytest.mark.parametrize(
    "table",
    [
        [{"P": rt.Estimate(1.0, 0.1), "n": 1}, {"P": rt.Estimate(2.0, 0.2), "n": 2}],
        {"P": [rt.Estimate(1.0, 0.1), rt.Estimate(2.0, 0.2)], "n": [1, 2]},
        {"P": rt.Estimate(np.array([1.0, 2.0]), np.array([0.1, 0.2])), "n": [1, 2]},
    ],
)
def test_an_estimate_is_saved_as_two_numbers(chapter, table):
    chapter.save_table(table)
    assert (chapter.folder / "mine.csv").read_text() == "P,P_error,n\n1,0.1,1\n2,0.2,2\n"


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (pandas.DataFrame({"K": [1, 1], "m": [1, 2]}).groupby("K").mean(), "K,m 1,1.5"),
        (pandas.DataFrame({"K": [1], "m": [2]}).set_index("K", drop=False), "K,m 1,2"),
        (pandas.DataFrame({"m": [1, 2]}).iloc[1:], "m 2"),
        ({"m": {0.6: 1, 0.7: 2}}, "index,m 0.6,1 0.7,2"),
        ({"K": 0.6, "m": 4.4}, "K,m 0.6,4.4"),
        (xarray.Dataset({"n": ("tau", [5])}, {"tau": [3]}), "tau,n 3,5"),
        (rt.Estimate(np.array([1.0, 2.0]), 0.5), "value,value_error 1,0.5 2,0.5"),
    ],
)
def test_no_label_of_a_row_is_lost(chapter, table, text):
    chapter.save_table(table)
    assert (chapter.folder / "mine.csv").read_text().split() == text.split()


@pytest.mark.slow
def test_a_sweep_of_a_study_holds_no_published_table(tmp_path, capsys):
    assert main(["run", "three_times", "--sweep", "seed", "0", "--output", str(tmp_path)]) == 0
    assert "results of the runs above" in capsys.readouterr().out
    filling = pandas.read_csv(tmp_path / "three_times.csv").query("time == 'fill'")
    assert set(filling.beta) == {1e-2, 5e-3, 2.5e-3} and set(filling.seed) == {0}


def test_a_table_replaces_itself_but_no_other(chapter, example_results):
    chapter.save_table({"a": [1]})
    chapter.save_table({"a": [2], "b": [3]})
    with pytest.warns(rt.RecurrenceWarning, match="now mine.1.csv"):
        chapter.save_curves({"a": example_results["run"]})
    chapter.save_curves({"a": example_results["run"]})
    assert {path.name for path in chapter.folder.iterdir()} == {"mine.csv", "mine.1.csv"}
    assert (chapter.folder / "mine.1.csv").read_text() == "a,b\n2,3\n"


def test_joined_tables_keep_their_digits_and_their_own_columns(tmp_path):
    (tmp_path / "a.csv").write_text("K,n,P\n0.70,5,0.12345678901234567890\n")
    (tmp_path / "b.csv").write_text("K,n,P,more\n0.8,6,,NA\n")
    (joint := tmp_path / "all.csv").write_text("earlier\n1\n")
    parts = {
        tmp_path / "a.csv": {"K": 0.7, "n": 1, "lags": [5, 10]},
        tmp_path / "b.csv": {"K": 0.8, "n": 2, "lags": [5]},
    }
    for _ in range(2):
        tables.join(parts, joint)
    assert joint.read_text().splitlines() == [
        "swept_n,lags,K,n,P,more",
        '1,"[5, 10]",0.70,5,0.12345678901234567890,',
        "2,[5],0.8,6,,NA",
    ]
    assert (tmp_path / "all.1.csv").read_text() == "earlier\n1\n"
    assert not (tmp_path / "all.2.csv").exists()


@pytest.mark.slow
def test_a_sweep_joins_every_table_of_a_notebook_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.setenv("RTLIB_OUTPUTS", str(tmp_path))
    saving = 'chapter.save_table({"sum": [a + b]})\nchapter.save_table({"n": [1, 2]}, "_two")'
    path = write_notebook(tmp_path / "mine.ipynb", "a = 0.0\nb = 0", OPENING, saving)
    (tmp_path / "default/a=0.5/b=1").mkdir(parents=True)
    (tmp_path / "default/a=0.5/b=1/stale.csv").write_text("x\n1\n")
    assert main(["run", str(path), "--sweep", "a", "0.5", "-1", "--sweep", "b", "1", "2"]) == 0
    joint = {each.name: each.read_text() for each in tmp_path.glob("default/*.csv")}
    assert joint.keys() == {"mine.csv", "mine_two.csv"}
    assert joint["mine.csv"] == "a,b,sum\n0.5,1,1.5\n0.5,2,2.5\n-1.0,1,0\n-1.0,2,1\n"
    assert joint["mine_two.csv"].count("\n") == 9


@pytest.mark.parametrize(
    ("changed", "shown"),
    [({}, 7), ({"K": 0.5}, 1), ({"K": (1, 2)}, 1), ({"profile": "paper"}, 1)],
)
def test_a_study_shows_published_tables_only_for_its_trial(tmp_path, monkeypatch, changed, shown):
    for name, content in {
        "notebooks/README.md": "",
        "params/default/mine.yaml": "profile: default\nK: 0.65\nsizes: [1e3]\n",
        "outputs/paper/mine.csv": "value\n7\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(content)
    monkeypatch.chdir(tmp_path)
    scope = {"profile": "default", "K": 0.65, "sizes": [1000], "output": "out"} | changed
    study = StudyChapter("mine", scope)
    study.measured("claim", "quantity", (0, 2), rt.Estimate(1.0, 0.1))
    study.save_claims()
    assert list(study.read_table().value) == [shown]
    assert study.is_trial == ("published" in study.source) == (not changed)
    assert list(pandas.read_csv("out/mine.csv").value) == [shown]
    if study.is_trial:
        assert "verdict" not in pandas.read_csv("out/trial/mine.csv")
