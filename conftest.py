"""Tests and notebooks compute afresh: no run stored under outputs/ can stand in for one."""

import os
import tempfile
from pathlib import Path

import pytest

_outputs = tempfile.TemporaryDirectory(prefix="rtlib-tests-")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would spin on cores that tests need
os.environ |= {"RTLIB_OUTPUTS": _outputs.name, "TQDM_DISABLE": "1", "JUPYTER_PREFER_ENV_PATH": "1"}

collect_ignore = ["tests/refresh_notebooks.py"]

# A user's own notebooks may lie beside ours. nbval checks those that the index lists.
_notebooks = Path(__file__).parent / "notebooks"
_index = (_notebooks / "README.md").read_text(encoding="utf-8")
collect_ignore += [path for path in _notebooks.glob("*.ipynb") if f"({path.name})" not in _index]


@pytest.fixture(scope="session", autouse=True)
def compiled_engine():
    """Tests are small, and would otherwise try only the plain Python that begins a process."""
    from rtlib.engine.kernel import Allowance

    Allowance.steps = 0


@pytest.fixture(scope="session")
def example_results():
    import rtlib as rt

    system, strip = rt.StandardMap(), rt.Strip(0.1)
    run = rt.recurrences(system, strip, 1e7, rt.Grid(20))
    return {"run": run, "tail": rt.deep_tail(system, strip, 1e3, steps=1e8, population=4)}


@pytest.fixture(autouse=True)
def names_in_docstrings(request):
    """The examples in docstrings take these names for granted, and may write files."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    import matplotlib.pyplot as plt
    import numpy as np

    import rtlib as rt
    from rtlib import plot
    from rtlib.chapter import Chapter

    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    with plt.rc_context():
        ax = plt.figure(layout="constrained").add_subplot()
        names = {"np": np, "rt": rt, "plot": plot, "ax": ax, "chapter": Chapter("example", {})}
        request.node.dtest.globs.update(names | request.getfixturevalue("example_results"))
        yield
    plt.close("all")
