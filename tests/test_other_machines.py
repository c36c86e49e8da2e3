"""What other systems and set-ups do to us, as far as it can be staged here."""

import errno
import fcntl
import json
import os
import sys

import naive
import nbformat
import numpy as np
import pytest
from processes import on_processor, python

import rtlib as rt
from rtlib import machine
from rtlib.compiler.vector import program
from rtlib.results import storage

MAP, B = rt.StandardMap(), rt.Strip(0.1)
RUN = "import rtlib as rt; run = rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e7)\n"


@pytest.mark.slow
def test_the_command_with_a_foreign_kernel_a_narrow_encoding_and_braces(tmp_path):
    foreign = tmp_path / "kernels" / "python3"
    foreign.mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "another Python", "language": "python"}
    (foreign / "kernel.json").write_text(json.dumps(spec))
    cells = [nbformat.v4.new_code_cell("import sys; print('μ(D)', sys.prefix)")]
    kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernelspec})
    nbformat.write(notebook, tmp_path / "{b}.ipynb")

    command = "import sys, rtlib.command; sys.exit(rtlib.command.main())"
    words = "run", tmp_path / "{b}.ipynb", "--output", tmp_path / "run{a}"
    done = python(command, *words, JUPYTER_PATH=str(tmp_path), PYTHONIOENCODING="cp1252")
    assert done.returncode == 0, done.stderr
    assert f"\\u03bc(D) {sys.prefix}" in done.stdout and (tmp_path / "run{a}/{b}.ipynb").is_file()


@pytest.mark.slow
def test_a_first_picture_compiles_nothing_and_a_long_run_says_that_it_does(tmp_path):
    code = f"""
import os, sys; del os.environ["TQDM_DISABLE"]
import rtlib as rt
rt.compiler.vector.notices.DELAY = 0.01
rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e6, rt.Grid(40)).plot()
assert not list(__import__("pathlib").Path({str(tmp_path)!r}).rglob("*.nbc"))
rt.recurrences(rt.StandardMap(), rt.Strip(0.1), 1e7)
"""
    done = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.returncode == 0 and "rtlib is compiling its loops" in done.stderr, done.stderr


def test_a_run_leaves_the_start_method_free():
    done = python(RUN + "import multiprocessing; multiprocessing.set_start_method('spawn')")
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    code = "from rtlib.engine.counting import bin_index, np; print(bin_index(np.uint64(5)))"
    for damaged in "nothing", "*.nbi", "*.nbc":
        for file in tmp_path.rglob(damaged):
            file.write_bytes(b"")
        done = python(code, NUMBA_CACHE_DIR=str(tmp_path))
        assert (done.stdout, done.stderr) == ("5\n", "")
        sizes = [file.stat().st_size for file in tmp_path.rglob("*.nb?")]
        assert sizes and all(sizes)


@pytest.mark.slow
def test_a_full_disk_under_numbas_cache(tmp_path):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    done = python(no_room + RUN + "print(run.cycles)", NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout.strip() == str(rt.recurrences(MAP, B, 1e7).cycles), done.stderr
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_without_the_jit_there_is_a_clear_error():
    assert "unset NUMBA_DISABLE_JIT" in python(RUN, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]


@pytest.mark.slow
def test_a_processor_without_fma_warns_and_gives_the_same_bits(tmp_path):
    done = on_processor("nehalem", RUN + "print(run.cycles)", tmp_path)
    assert "no fused multiply-add" in done.stderr and not program.lacks_fma()
    assert done.stdout.strip() == str(rt.recurrences(MAP, B, 1e7).cycles)


@pytest.mark.parametrize("code", storage.NO_LOCKS)
@pytest.mark.slow
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(storage, "LEASE", 0.6)
    path, lease = tmp_path / "run.nc", tmp_path / ".run.nc.lease"
    with storage.locked(path):
        marker = lease.read_text()
        with pytest.raises(OSError, match="in use by another"):
            rt.recurrences(MAP, B, 1e5, checkpoint=path)

    assert os.uname().nodename in marker
    lease.write_text(marker.replace(os.uname().nodename, "a-node-whose-job-was-killed"))
    assert rt.recurrences(MAP, B, 1e5, checkpoint=path).steps == rt.load(path).steps == 1e5


def test_a_reader_on_windows_only_delays_a_checkpoint(tmp_path, monkeypatch):
    refusal, replace, tries = PermissionError(errno.EACCES, "denied"), os.replace, []

    def refused_twice(new, old):
        tries.append(old)
        if len(tries) < 3:
            raise refusal
        replace(new, old)

    run = rt.recurrences(MAP, B, 1e5)
    monkeypatch.setattr(os, "replace", refused_twice)
    with pytest.raises(PermissionError):
        run.save(tmp_path / "run.nc")
    refusal.winerror = 5
    run.save(tmp_path / "run.nc")
    assert naive.same_bits(rt.load(tmp_path / "run.nc"), run)


def test_resuming_under_other_random_streams_says_so(tmp_path, monkeypatch):
    options = {"steps": 1e7, "population": 1, "replicas": 4, "checkpoint": tmp_path / "tail.nc"}
    rt.deep_tail(MAP, B, 100, **options)
    rt.deep_tail(MAP, B, 200, **options)
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed: np.random.Generator(np.random.PCG64DXSM(seed))
    )
    rt.deep_tail(MAP, B, 200, **options)
    with pytest.warns(rt.RecurrenceWarning, match="other random streams"):
        assert rt.deep_tail(MAP, B, 400, **options).horizon >= 400


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/slurm/job_7/step_0\n", "slurm/job_7/memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job_7/step_0\n", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/\n", "memory.max"),
    ],
)
def test_a_batch_jobs_memory_limit(tmp_path, monkeypatch, membership, file):
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("max\n")
    rt.recurrences(MAP, B, 1e5, rt.Grid(1000), workers=1)
    (tmp_path / file).write_text("100000000\n")
    with pytest.raises(ValueError, match="there are 0.1 GB"):
        rt.recurrences(MAP, B, 1e5, rt.Grid(1000), workers=1)


def test_a_job_that_lost_its_lease_leaves_its_successors_file(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no flock")

    path, lease = tmp_path / "run.nc", tmp_path / ".run.nc.lease"
    advance = rt.methods.direct.Direct.advance

    def suspended(*args):
        """While this job sleeps, its lease lapses, and another job runs to the end."""
        monkeypatch.setattr(rt.methods.direct.Direct, "advance", advance)
        lease.unlink()
        rt.recurrences(MAP, B, 2e5, checkpoint=path)
        return advance(*args)

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(rt.methods.direct.Direct, "advance", suspended)
    with pytest.raises(OSError, match="another process took it over"):
        rt.recurrences(MAP, B, 1e5, checkpoint=path)
    assert rt.load(path).steps == 2e5 and not list(tmp_path.glob(".*.partial"))
