import json
import subprocess
import sys
from pathlib import Path

import pytest

import rtlib as rt
from rtlib.chapter import Chapter
from rtlib.command import main
from rtlib.workflow import parameters

ROOT = Path(__file__).parents[2]
DEFAULTS = {"K": 0.65, "steps": 1, "betas": [1.0], "lags": [1], "progress": True, "own": 0.5}
CLEAN = "K: 0.65\nsteps: 1000000000\nbetas: [0.0001]\nprogress: false  # Poincaré\n"
VALUES = {"K": 0.65, "steps": 10**9, "betas": [1e-4], "progress": False}


def read(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content)
    return parameters.clean(parameters.read_file(tmp_path / "p.yaml"), DEFAULTS)


@pytest.mark.parametrize(
    ("name", "forms"),
    [
        (
            "steps",
            ["1e9", "1.0e9", "10**9", "10^9", "1_000_000_000", "1E+9", "1d9", "10 x 10^8", "'1e9'"],
        ),
        ("betas", ["1e-4", "1d-4", "[1.0D-4]", "10^-4", "10**(-4)", "\n  - 1e\u22124", ".0001"]),
        ("progress", ["False", "no", "OFF", "0"]),
    ],
)
def test_values_as_people_type_them(tmp_path, name, forms):
    others = "".join(line for line in CLEAN.splitlines(True) if not line.startswith(name))
    for form in forms:
        assert repr(sorted(read(tmp_path, f"{others}{name}: {form}".encode()).items())) == repr(
            sorted(VALUES.items())
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    assert read(tmp_path, CLEAN.replace("\n", "\r\n").encode(encoding)) == VALUES


def test_a_default_that_is_an_expression():
    defaults = parameters.assignments("n = 10**6\nname = None")
    assert parameters.clean({"n": "1e3", "name": "e1.csv"}, defaults) == {
        "n": 1000,
        "name": "e1.csv",
    }


def test_counts_are_exact_and_decimal():
    given = {"steps": "9007199254740993", "lags": "[010,20]", "own": "1d-1"}
    assert parameters.clean(given, DEFAULTS) == {"steps": 2**53 + 1, "lags": [10, 20], "own": 0.1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("stpes: 1e9", "unknown parameter 'stpes': did you mean 'steps'?"),
        ("beta: 1e-4", "did you mean 'betas'?"),
        ("k1: 0.6", "did you mean 'K1'?"),
        ("K1: 0.6\nK1: 0.7", "line 2: K1 is given twice"),
        ("K1: 0,65", "K1 = 0,65 is ambiguous"),
        ("halfwidths: [0,1, 0,3]", "halfwidths = [0,1, 0,3] is ambiguous"),
        ("betas: [1,5e-4]", "is ambiguous"),
        ("steps: 1,000", "steps = 1,000 is ambiguous"),
        ("steps: 1.000", "steps = 1.000 is ambiguous"),
        ("K1: .nan", "K1 must be one finite number"),
        ("K1: NaN", "K1 must be one finite number"),
        ("K1:", "K1 must be one finite number"),
        ("K1: [0.6, 0.7]", "K1 must be one finite number"),
        ("K1: __import__('os').getpid()", "K1 must be one finite number"),
        ("K1: !!python/object/apply:os.getpid []", "K1 must be one finite number"),
        ("steps: 9**999999999", "steps must be one finite number"),
        ("steps: -5", "steps must be a whole number"),
        ("steps: 2.5", "steps must be a whole number"),
        ("halfwidths: 0", "halfwidths must lie between 0 and 0.5: at 0 the set is empty"),
        ("halfwidths: [0.1, 0.5]", "the set covers everything"),
        ("cells: 1e6", "cells = 1000000"),
        ("cells: 46000", "GB of memory"),
        ("betas: []", "betas must hold one or more"),
        ("profile: ../x", "profile must be a plain folder name"),
        ("", "holds no parameters"),
        ("steps = 5", "line 1 ('steps = 5')"),
        ("K1: 0.6\nsteps:5\nlag: 3", "line 2 ('steps:5')"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(tmp_path, capsys, content, message):
    (tmp_path / "p.yaml").write_text(content)
    status = main(
        ["run", "figure6", "-f", str(tmp_path / "p.yaml"), "--output", str(tmp_path / "out")]
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 1 and message in line and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("figures 7", "no notebook '7'"),
        ("figures --profile fast", "profile 'fast'"),
        ("run figure4 -f absent.yaml", "absent.yaml"),
        ("run figure4 -p steps -1e9", "steps must be a whole number"),
        ("run figure4 -p K 1 -p K 2", "K is given twice"),
        ("run figure4 --sweep K 0.6 0,7", "ambiguous"),
        ("run figure4 --sweep K 0.6 6e-1", "same value twice"),
        ("run", "required"),
    ],
)
def test_a_mistake_on_the_command_line(capsys, words, message):
    assert main(words.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_notebook_sees_what_papermill_injects(tmp_path):
    def history(injected):
        scope = {
            "In": ["", "import os", "steps = 10\nown = 0.5\noutput = None", injected, "Chapter()"]
        }
        for cell in scope["In"][:-1]:
            exec(cell, scope)
        return scope

    scope = history(f'# Parameters\nsteps = "10^9"\nown = "1d-1"\noutput = "{tmp_path}"\n')
    assert Chapter("x", scope).folder == tmp_path and (scope["steps"], scope["own"]) == (10**9, 0.1)
    with pytest.raises(ValueError, match="did you mean 'steps'"):
        Chapter("x", history("# Parameters\nstep = 5\n"))


@pytest.mark.slow
def test_plain_papermill_from_another_folder_shares_runs(tmp_path, monkeypatch):
    """Figure 4, given other spellings, finds the runs of figure 3."""
    monkeypatch.setenv("RTLIB_OUTPUTS", str(tmp_path))
    stamps = []
    for name, typed in (
        ("figure3", "steps: 1e7\nlags: 5\n"),
        ("figure4", "steps: 10**7\nlags: [5]\n"),
    ):
        (tmp_path / "p.yaml").write_text(f"profile: mine\ncells: 50\n{typed}")
        command = ["-m", "papermill", ROOT / f"notebooks/{name}.ipynb", "out.ipynb", "-f", "p.yaml"]
        subprocess.run([sys.executable, *command], cwd=tmp_path, check=True, capture_output=True)
        stamps.append({(file, file.stat().st_mtime_ns) for file in tmp_path.glob("mine/runs/*.nc")})
        assert all(
            (tmp_path / f"mine/{name}.{kind}").stat().st_size for kind in ("png", "pdf", "csv")
        )
    assert stamps[0] < stamps[1] and len(stamps[1] - stamps[0]) == 1  # its exact lag-set


@pytest.mark.slow
def test_a_sweep_gives_a_folder_for_each_value(tmp_path):
    words = "run introduction -p steps 1e6 -p cells 20 --sweep K 6d-1 -1.7 --output"
    assert main([*words.split(), str(tmp_path)]) == 0
    for K in 0.6, -1.7:
        (file,) = (tmp_path / f"K={K}").glob("runs/*.nc")
        assert rt.load(file).parameters["system"]["params"] == [K]
        assert json.loads((tmp_path / f"K={K}/introduction.ipynb").read_bytes())["cells"]
    heading, *rows = (tmp_path / "introduction.csv").read_text().splitlines()
    assert heading == "K,curve,tau,P,error"
    parts = {K: (tmp_path / f"K={K}/introduction.csv").read_text().split()[1:] for K in (0.6, -1.7)}
    assert rows == [f"{K},{row}" for K, part in parts.items() for row in part]


def test_an_error_inside_a_notebook_is_one_line(tmp_path, capsys):
    assert main(["run", "your_system", "-p", "radius", "-1", "--output", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "radius must be positive" in line


def test_init_overwrites_nothing(tmp_path):
    mine = tmp_path / "params/quick/figure4.yaml"
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    assert main(["init", str(tmp_path)]) == 0 and mine.read_text() == "mine"
    assert (tmp_path / "notebooks/figure4.ipynb").read_bytes() == (
        ROOT / "notebooks/figure4.ipynb"
    ).read_bytes()
