"""The project's files agree with each other, and the manual's examples run."""

import ast
import inspect
import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import manual
import nbformat
import pandas
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rtlib as rt
from rtlib import plot
from rtlib.chapter import SETTINGS, Chapter
from rtlib.explorer import Explorer
from rtlib.studies import StudyChapter
from rtlib.workflow import parameters

ROOT = Path(__file__).parents[1]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


LISTED = re.findall(
    r"^\| \[.+?\]\((\w+)\.ipynb\) \| .+\? \| \d+ s \|$", text("notebooks/README.md"), re.M
)
NOTEBOOKS = [ROOT / f"notebooks/{name}.ipynb" for name in LISTED]
STUDIES = [path.stem for path in sorted(ROOT.glob("params/default/*.yaml"))]


def code_cells(name):
    cells = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def printed(name):
    outputs = (output for cell in code_cells(name) for output in cell.outputs)
    return "".join(each.get("text") or each.data.get("text/plain", "") for each in outputs)


def test_environment_and_lock_follow_pyproject():
    project = tomllib.loads(text("pyproject.toml"))["project"]
    extras = project["optional-dependencies"]
    wanted = (
        project["dependencies"]
        + extras["lab"]
        + extras["cluster"]
        + extras["test"]
        + extras["docs"]
    )
    python, _, pip = yaml.safe_load(text("environment.yml"))["dependencies"]
    assert python == f"python{project['requires-python']},<3.15"
    stack = ["jupyterlab", "papermill", "numpy", "numba", "matplotlib", "nbval"]
    assert pip["pip"] == [*stack, "--requirement requirements.lock", "--editable ."]
    pins = re.findall(r"^([\w.-]+)==(\S+)", text("requirements.lock"), re.M)
    for requirement in map(Requirement, wanted):
        versions = [v for name, v in pins if name == canonicalize_name(requirement.name)]
        assert versions and all(v in requirement.specifier for v in versions), requirement


def test_the_citation_is_of_this_version():
    assert yaml.safe_load(text("CITATION.cff"))["version"] == rt.__version__


def test_every_export_is_in_the_manual():
    listed = re.findall(r":: rtlib\.(\w+)$", text("docs/reference/interface.md"), re.M)
    assert not [name for name in rt.__all__ if name not in listed]


PANELS = [f for name, f in vars(plot).items() if inspect.isfunction(f) and name[0] != "_"]
MADE_BY_US = rt.Run, rt.Tail, rt.Survival, rt.Escape, rt.LevelSets, rt.Cycles, rt.RecurrenceWarning
MADE_BY_US += (rt.Emptying,)
PUBLIC = [getattr(rt, name) for name in rt.__all__] + [Chapter, StudyChapter, Explorer]


@pytest.mark.parametrize(
    "public", PUBLIC + [f for f in PANELS if "rtlib" in f.__module__], ids=lambda p: p.__name__
)
def test_a_docstring_has_an_example_and_names_every_argument(public):
    assert ">>>" in public.__doc__
    if public not in MADE_BY_US:
        for name in inspect.signature(public).parameters:
            assert re.search(rf"\b{name}(:|`)", public.__doc__), name


@pytest.mark.slow
def test_a_users_program_passes_mypy_and_its_mistakes_do_not():
    program = ROOT / "tests" / "typed_program.py"
    options = ["--strict", "--follow-imports=silent", f"--config-file={ROOT / 'pyproject.toml'}"]
    found = subprocess.run(
        [sys.executable, "-m", "mypy", *options, program], cwd=ROOT, capture_output=True, text=True
    )
    assert found.returncode == 0, found.stdout
    assert (ROOT / "rtlib" / "py.typed").is_file()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_fit_for_nbval_and_its_parameter_files(path):
    cells = code_cells(path.stem)
    assert not re.search(r"\bnan\b", printed(path.stem), re.I)
    assert all(cell.execution_count for cell in cells), "nbval skips cells that were never run"
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any(output.get("name") == "stdout" for output in outputs)
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert any("assert " in cell.source for cell in cells)
    (source,) = (cell.source for cell in cells if "parameters" in cell.metadata.get("tags", []))
    defaults = parameters.assignments(source)
    assert parameters.clean(defaults, defaults) == defaults
    for file in ROOT.glob(f"params/*/{path.stem}.yaml"):
        assert parameters.clean(parameters.read_file(file), defaults)["profile"] == file.parent.name


def test_the_index_has_every_notebook_with_its_question_and_its_time():
    released = json.loads(text("tests/data/1.2.0/notebooks.json"))
    assert set(LISTED) >= released.keys() | {path.stem for path in ROOT.glob("params/paper/*")}


@pytest.mark.parametrize("name", LISTED)
def test_a_notebook_draws_for_itself(name):
    source = "\n".join(cell.source for cell in code_cells(name))
    assert not re.search(r"from rtlib.paper import .*figure", source)
    assert not name.startswith("figure") or "rtlib.paper" not in source


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_shows_the_published_verdicts_and_no_others(name):
    (source,) = (c.source for c in code_cells(name) if "parameters" in c.metadata.get("tags", []))
    defaults = parameters.assignments(source)
    trial = parameters.clean(parameters.read_file(ROOT / f"params/default/{name}.yaml"), defaults)
    assert trial == {k: v for k, v in defaults.items() if k in trial or k not in SETTINGS}
    assert "small trial" in printed(name) and "published results" in printed(name)

    tables = map(pandas.read_csv, ROOT.glob(f"outputs/paper/{name}*.csv"))
    published = [verdict for table in tables for verdict in table.get("verdict", [])]
    shown = re.findall(r"\b(agrees|disagrees|not resolved)\b", printed(name))
    assert sorted(shown) == sorted(published)


@pytest.mark.parametrize("profile", ["quick", "paper"])
def test_notebooks_that_share_runs_ask_for_the_same(profile):
    def read(name):
        return parameters.read_file(ROOT / f"params/{profile}/{name}.yaml").items()

    assert read("figure4") <= read("figure3") and read("figure5") <= read("figure6")
    claims, tails = dict(read("claims")), dict(read("deep_tails"))
    assert all(claims[k] == tails[k] for k in ("until", "points"))
    assert claims["coupled_steps"] == dict(read("figure5"))["steps"]


@pytest.mark.slow
@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_examples_print_what_is_shown_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    content = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", content):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    assert manual.with_outputs(page) == content, "`make examples` renews the outputs"


def test_the_readmes_example_needs_no_scrolling():
    (code,) = (match[2] for match in manual.EXAMPLE.finditer(text("README.md")))
    assert max(map(len, code.splitlines())) <= 72


def test_the_page_of_warnings_quotes_messages_that_exist():
    modules = (ast.parse(path.read_bytes()) for path in ROOT.glob("rtlib/**/*.py"))
    constants = (node for tree in modules for node in ast.walk(tree) if hasattr(node, "value"))
    messages = "\n".join(node.value for node in constants if isinstance(node.value, str))
    quoted = re.findall(r"(?:^- |\*, )\*(.+?)(?=\*[:,])", text("docs/warnings.md"), re.M)
    assert len(quoted) > 40
    assert not [part for each in quoted for part in each.split("…") if part.strip() not in messages]


STAND_IN = """
from distributed import LocalCluster

class SLURMCluster(LocalCluster):
    def __init__(self, cores, memory, walltime):
        super().__init__(n_workers=0, processes=False, dashboard_address=None)

    def adapt(self, maximum_jobs):
        self.scale(1)
"""


@pytest.mark.slow
def test_the_scripts_for_slurm_run_with_a_stand_in_for_it(tmp_path):
    """`make test-slurm` runs them on the real one."""
    guide = text("docs/guides/cluster.md")
    for script, name in re.findall(r"^```py\n(# (\S+).*?)^```", guide, re.M | re.S):
        (tmp_path / name).write_text(script, encoding="utf-8")
    (tmp_path / "dask_jobqueue.py").write_text(STAND_IN, encoding="utf-8")

    def python(*words, task=0):
        settings = os.environ | {"SLURM_ARRAY_TASK_ID": str(task)}
        subprocess.run([sys.executable, *words], cwd=tmp_path, env=settings, check=True)

    python("with_dask.py", "1e6")
    for task in 0, 1:
        python("one_seed.py", "1e6", task=task)
    python("-c", re.search(r'^python -c "(.*)"$', guide, re.M)[1])
    assert rt.load(tmp_path / "run.nc").cycles == rt.load(tmp_path / "seed0.nc").cycles
    assert rt.load(tmp_path / "all.nc").steps == 2e6
