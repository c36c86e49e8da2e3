"""Running notebooks side by side, and stopping them. They wait for each other's files."""

import subprocess
import sys
from signal import SIGINT, SIGTERM
from types import SimpleNamespace

import nbformat
import psutil
import pytest

import rtlib as rt
from rtlib import machine
from rtlib.command import main
from rtlib.workflow import execution, schedule
from rtlib.workflow.execution import Plan

PRELUDE = """
import os, pathlib, sys, time
def wait_for(name):
    for _ in range(1200):
        if os.path.exists(name):
            return
        time.sleep(0.05)
    raise TimeoutError(name)
def announce(name):
    pathlib.Path(f"{name}.part").write_text(str(os.getpid()))
    os.replace(f"{name}.part", name)
"""
WORDS = ["figures", "beside", "front", "--output", "out"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    def lay_out(beside, front):
        for folder in "notebooks", "params/quick":
            (tmp_path / folder).mkdir(parents=True)
        for name, code, tags in ("beside", beside, ["background"]), ("front", front, []):
            new = nbformat.v4.new_code_cell
            cells = [
                new("profile = ''", metadata={"tags": ["parameters", *tags]}),
                new(PRELUDE + code),
            ]
            metadata = {"language_info": {"name": "python"}}
            notebook = nbformat.v4.new_notebook(cells=cells, metadata=metadata)
            nbformat.write(notebook, tmp_path / f"notebooks/{name}.ipynb")
            (tmp_path / f"params/quick/{name}.yaml").write_text("profile: quick")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(machine, "cores", lambda: 2)
    return lay_out


def command():
    code = "from rtlib import command, machine; machine.cores = lambda: 2; exit(command.main())"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *WORDS], **pipes)


def is_gone(announcement):
    try:
        return psutil.Process(int(announcement.read_text())).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_both_run_at_once_and_their_output_stays_apart(project, capsys):
    project(
        beside="wait_for('1'); print('b', flush=True); print('!', file=sys.stderr); announce('2')",
        front="print('a', flush=True); announce('1'); wait_for('2'); print('c')",
    )
    assert main(WORDS) == 0
    out, errors = capsys.readouterr()
    lines = [" ".join(line.split()[:2]) for line in out.splitlines()]
    front, beside = ["front: running", "a", "c", "front: wrote"], ["beside: running", "b"]
    assert lines == ["beside: starts", *front, *beside, "beside: wrote"] and errors == "!\n"


def test_the_next_begins_after_the_tagged_cell(project, tmp_path):
    project(beside="wait_for('2')", front="assert os.path.exists('1'); announce('2')")
    for name, source in ("beside", "time.sleep(3); announce('1')"), ("front", ""):
        notebook = nbformat.read(path := tmp_path / f"notebooks/{name}.ipynb", 4)
        notebook.cells[0].metadata.tags = ["parameters"]
        tagged = nbformat.v4.new_code_cell(PRELUDE + source, metadata={"tags": ["runs-stored"]})
        notebook.cells.insert(1, tagged)
        nbformat.write(notebook, path)
    assert main(WORDS) == 0


def with_early_imports(tmp_path):
    """Make `front` wait for `beside`, but for a first cell that announces itself."""
    for name in "beside", "front":
        notebook = nbformat.read(path := tmp_path / f"notebooks/{name}.ipynb", 4)
        notebook.cells[0].metadata.tags = ["parameters"]
        if name == "front":
            source, metadata = PRELUDE + "announce('imported')", {"tags": ["imports"]}
            notebook.cells.insert(0, nbformat.v4.new_code_cell(source, metadata=metadata))
        nbformat.write(notebook, path)


def test_only_the_imports_of_the_next_run_early(project, tmp_path):
    project(
        beside="wait_for('imported'); time.sleep(1); announce('1')",
        front="assert os.path.exists('1')",
    )
    with_early_imports(tmp_path)
    assert main(WORDS) == 0


@pytest.mark.parametrize("earlier", ["", "an executed copy"])
def test_one_that_has_only_imported_leaves_no_trace(project, tmp_path, capsys, earlier):
    project(beside="wait_for('imported'); 1 / 0", front="announce('2')")
    with_early_imports(tmp_path)
    (copy := tmp_path / "out/front.ipynb").parent.mkdir()
    if earlier:
        copy.write_text(earlier)
    assert main(WORDS) == 1 and is_gone(tmp_path / "imported")
    (line,) = capsys.readouterr().err.splitlines()
    assert "beside: ZeroDivisionError" in line and not (tmp_path / "2").exists()
    assert copy.read_text() == earlier if earlier else not copy.exists()


def test_an_error_in_the_background_is_one_line(project, capsys):
    project(beside="raise ValueError('no such orbit')", front="")
    assert main(WORDS) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "beside: no such orbit" in line


def test_an_error_in_front_stops_the_background(project, tmp_path, capsys):
    project(beside="announce('1'); wait_for('never')", front="wait_for('1'); 1 / 0")
    assert main(WORDS) == 1 and is_gone(tmp_path / "1")
    (line,) = capsys.readouterr().err.splitlines()
    assert "front: ZeroDivisionError" in line


@pytest.mark.slow
@pytest.mark.parametrize("number", [SIGINT, SIGTERM])
@pytest.mark.parametrize("front", ["wait_for('never')", ""], ids=["in front", "while it waits"])
def test_a_signal_stops_both(project, tmp_path, number, front):
    project(
        beside="announce('1'); wait_for('never')",
        front=f"wait_for('1'); announce('2'); print('ready', flush=True); {front}",
    )
    with command() as process:
        assert ("ready\n" if front else "beside: running\n") in process.stdout
        process.send_signal(number)
        errors = process.stderr.read()
    assert process.returncode == 130 and len(errors.strip().splitlines()) == 1
    assert is_gone(tmp_path / "1") and is_gone(tmp_path / "2")


@pytest.mark.slow
def test_a_signal_leaves_checkpoints_of_the_work_so_far(project, tmp_path):
    """No periodic checkpoint is due, and the first one holds no steps."""
    run = """
import rtlib as rt
from rtlib.running.pool import Pool
options = dict(progress=False, checkpoint_every=1e6)
Pool.show = lambda *_: announce('{0}')  # after each round
rt.recurrences(rt.CatMap(), rt.Strip(0.1), 1e15, **options, checkpoint='{0}.nc')
"""
    project(*(run.format(name) for name in "ab"))
    with command() as process:
        exec(PRELUDE + "wait_for('a'); wait_for('b')", {})
        process.send_signal(SIGINT)
        errors = process.stderr.read()
    assert process.returncode == 130 and len(errors.strip().splitlines()) == 1
    assert rt.load(tmp_path / "a.nc").steps > 0 and rt.load(tmp_path / "b.nc").steps > 0


@pytest.mark.slow
def test_a_kernel_that_takes_no_notice_is_killed(project, tmp_path, monkeypatch):
    monkeypatch.setattr(execution, "INTERRUPT_TIMEOUT", 0.2)
    deaf = "import signal; signal.signal(2, signal.SIG_IGN); announce('1'); time.sleep(1e4)"
    project(beside=deaf, front="wait_for('1'); 1 / 0")
    assert main(WORDS) == 1 and is_gone(tmp_path / "1")


@pytest.mark.parametrize(
    ("cores", "values", "backgrounds", "names", "stored", "overlap"),
    [
        (8, {}, (True, False), "ab", False, True),
        (1, {}, (True, False), "ab", True, False),
        (8, {"workers": 1}, (True, False), "ab", True, False),
        (8, {}, (True, True), "ab", False, False),
        (8, {}, (False, False), "ab", False, False),
        (8, {}, (False, False), "ab", True, True),
        (8, {}, (False, False), "aa", True, False),
    ],
)
def test_only_those_overlap_that_share_no_run(
    monkeypatch, tmp_path, cores, values, backgrounds, names, stored, overlap
):
    monkeypatch.setattr(machine, "cores", lambda: cores)
    earlier, later = (
        Plan(tmp_path / name, values, tmp_path, background)
        for name, background in zip(names, backgrounds, strict=True)
    )
    under_way = SimpleNamespace(has_succeeded=False, has_stored_its_runs=stored)
    assert schedule.may_begin(later, earlier, under_way) == overlap
