"""A real cluster of processes, on loopback."""

import os
import random
import signal
import time
from unittest import mock

import fields
import naive
import numpy as np
import pytest
from dask.distributed import Client, KilledWorker, LocalCluster

import rtlib as rt
from rtlib.command import main
from rtlib.running.cluster import Cluster

MAP, B, GRID = rt.StandardMap(), rt.Strip(0.1), rt.Grid(20)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        yield client


def test_a_users_map_and_predicate_give_the_same_bits(client):
    scope = {"rt": rt}
    exec("def step(s, p): return 2 * s[0] - s[1] + p[0] * rt.sin2pi(s[0]), s[0]", scope)
    call = rt.Map(scope["step"], 2, 0.65), rt.Predicate(lambda s: s[0] < 0.2), 3e7 + 1, GRID
    assert naive.same_bits(rt.recurrences(*call, client=client), rt.recurrences(*call))
    compiled = client.run(lambda: rt.compiler.vector.program._compiled.cache_info().misses)
    assert set(compiled.values()) == {1}, "each worker compiles once, however many rounds"


@pytest.mark.slow
def test_every_kind_of_map_gives_the_same_bits(client):
    def newton(u, p):
        z = u[0]
        while abs(z - 0.05 * np.sin(2 * np.pi * z) - u[0]) > 1e-12:
            z = u[0] + 0.05 * np.sin(2 * np.pi * z)
        y = u[1] + p["k"] * np.sin(2 * np.pi * z)
        return np.array([u[0] + y, y])

    def noisy(x, y):
        return x + y, y + 0.1 * np.random.normal()

    def in_python(x, y):
        y += float(f"{np.sin(2 * np.pi * x):.17f}") + random.gammavariate(2, 0.1)
        return x + y, y

    def shear(x, y):
        return np.sin(2 * np.pi * y) + 0.3, np.cos(2 * np.pi * x)

    for system, steps in [
        (rt.Map(newton, 2, {"k": 0.6}), 1e5),
        (rt.Map(noisy), 1e7),
        (rt.Map(in_python), 1e4),
        (rt.Flow(shear, dt=0.1), 1e5),
    ]:
        here, there = (
            rt.recurrences(system, B, steps, orbits=64, client=c) for c in (None, client)
        )
        assert naive.same_bits(here, there), system


@pytest.mark.slow
def test_sections_clocks_and_the_roughest_point_come_back(client):
    def call(system, starts, **options):
        return rt.recurrences(
            system, rt.Strip(0.5, 0.6), 1e4, starts=starts, clock="time", **options
        )

    comets = [fields.apocentre(e) for e in np.linspace(0.1, 0.99, 70)]
    flow = rt.Flow(fields.kepler, 4, dt=0.1, periodic=False, symplectic=True)
    section = rt.Section(fields.kepler, 4, surface=lambda u: u[1], direction=0)
    with pytest.warns(rt.RecurrenceWarning):
        for system in section, flow:
            here, there = call(system, comets), call(system, comets, client=client)
            assert naive.same_bits(here, there)
    assert "errs by" in there.doubts[0]


def test_one_tally_comes_back_however_many_shares(client, monkeypatch):
    from dask.distributed import Future

    fetched, result = [], Future.result
    monkeypatch.setattr(Future, "result", lambda self: fetched.append(self.key) or result(self))
    run = rt.recurrences(MAP, B, 512_000, client=client, workers=7)
    assert len(fetched) == 1 and naive.same_bits(run, rt.recurrences(MAP, B, 512_000))


def test_a_checkpoint_is_kept_and_extended_beside_a_client(client, tmp_path):
    for steps in 1e7, 2e7:
        rt.recurrences(MAP, B, steps, GRID, client=client, checkpoint=tmp_path / "run.nc")
    assert naive.same_bits(rt.load(tmp_path / "run.nc"), rt.recurrences(MAP, B, 2e7, GRID))


def test_splitting_gives_the_same_bits(client):
    options = {"until": 3000, "steps": 2e7, "population": 1, "replicas": 3}
    assert naive.same_bits(
        rt.deep_tail(MAP, B, client=client, **options), rt.deep_tail(MAP, B, **options)
    )


@pytest.mark.slow
def test_ensembles_and_trapped_cycles_give_the_same_bits(client):
    for method, sizes in (rt.escape, {"orbits": 1e5}), (rt.level_sets, {"points": 1e5}):
        here, there = (method(MAP, B, limit=2e4, client=c, **sizes) for c in (None, client))
        assert naive.same_bits(here, there)
    here, there = (rt.trapped(MAP, B, (1e3, 1e4), client=c) for c in (None, client))
    assert here.starts.tolist() == there.starts.tolist()


@pytest.mark.slow
def test_the_command_takes_a_scheduler(client, tmp_path):
    def tasks():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before, address = tasks(), client.scheduler.address
    command = ["run", "introduction", "-p", "steps", "1e6", "-p", "cells", "20"]
    assert main([*command, "--scheduler", address, "--output", str(tmp_path)]) == 0
    assert tasks() > before
    (file,) = tmp_path.glob("runs/*.nc")
    assert naive.same_bits(rt.load(file), rt.recurrences(MAP, B, 1e6, GRID))


@pytest.mark.parametrize("deaths", [3, 10])
def test_tasks_that_dask_gives_up_are_tried_again_but_not_for_ever(client, monkeypatch, deaths):
    finished, left = Cluster._finished, list(range(deaths))

    def given_up(cluster, tasks):
        if left:
            raise KilledWorker(f"task {left.pop()}", mock.Mock(), 3)
        return finished(cluster, tasks)

    monkeypatch.setattr(Cluster, "_finished", given_up)
    if deaths < 10:
        run = rt.recurrences(MAP, B, 1e5, client=client)
        assert naive.same_bits(run, rt.recurrences(MAP, B, 1e5))
    else:
        with pytest.raises(RuntimeError, match="workers died in 10 attempts"):
            rt.recurrences(MAP, B, 1e5, client=client)


@pytest.mark.slow
def test_a_worker_is_killed_in_mid_run(client, monkeypatch):
    victim, pid = next(iter(client.run(os.getpid).items()))
    submit, submitted, killed = client.submit, [], []

    def submit_then_kill(function, *args, **options):
        future = submit(function, *args, **options)
        submitted.append(function.__name__)
        if submitted.count("_share") == 6 and not killed:  # the whole of the first round
            while not client.processing()[victim]:
                time.sleep(0.005)
            os.kill(pid, signal.SIGKILL)
            killed.append(pid)
        return future

    monkeypatch.setattr(rt.running.rounds, "FIRST_ROUND", 2 * 10**8)
    monkeypatch.setattr(client, "submit", submit_then_kill)
    run = rt.recurrences(MAP, B, 4e8, GRID, client=client)
    assert killed and victim not in client.nthreads()
    assert naive.same_bits(run, rt.recurrences(MAP, B, 4e8, GRID))
