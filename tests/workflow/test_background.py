"""A notebook that runs beside the others. These wait for each other's files, not for a time."""

import subprocess
import sys
from signal import SIGINT, SIGTERM

import nbformat
import psutil
import pytest

from rtlib import machine
from rtlib.command import main
from rtlib.workflow import background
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
    code = (
        f"from rtlib import command as c, machine; machine.cores = lambda: 2; exit(c.main({WORDS}))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        assert ("ready\n" if front else "beside: running\n") in process.stdout
        process.send_signal(number)
        errors = process.stderr.read()
    assert process.returncode == 130 and len(errors.strip().splitlines()) == 1
    assert is_gone(tmp_path / "1") and is_gone(tmp_path / "2")


@pytest.mark.parametrize(
    ("cores", "values", "others"), [(1, {}, False), (8, {"workers": 1}, False), (8, {}, True)]
)
def test_one_after_another_without_a_core_to_spare(monkeypatch, tmp_path, cores, values, others):
    calls = []
    monkeypatch.setattr(machine, "cores", lambda: cores)
    monkeypatch.setattr(background, "execute", lambda plan, out, _: calls.append((plan, out)))
    plans = [Plan(tmp_path / "a", values, tmp_path, True), Plan(tmp_path, values, tmp_path, others)]
    background.execute_all(plans)
    assert calls == [(plan, sys.stdout) for plan in plans]
